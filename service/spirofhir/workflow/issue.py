"""Issues one version of a report: renders it, then stores it with all that must commit with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from spirofhir.access import access_log
from spirofhir.access.caller import Caller
from spirofhir.delivery.outbox import enqueue
from spirofhir.documents.fhir.ids import patient_id as patient_id_of
from spirofhir.model.computed_once import sharing_results
from spirofhir.model.errors import InputError
from spirofhir.model.result import Notice, Result
from spirofhir.model.session import Context, Session
from spirofhir.model.trace import Analysis
from spirofhir.store import decline, documents
from spirofhir.store.database import Transaction
from spirofhir.store.documents import CompressedDocument, Document
from spirofhir.store.fhir_search.index import IndexEntries
from spirofhir.store.fhir_search.index import write as write_index
from spirofhir.store.integrity import holdings, report_chain
from spirofhir.store.patient_identity import curve_hashes
from spirofhir.workflow.analyze import with_result_fields
from spirofhir.workflow.decline.comparison import comparison_documents, comparison_for, quoted_ids
from spirofhir.workflow.device_qc.registry import register_device
from spirofhir.workflow.fhir_search.indexing import index_entries
from spirofhir.workflow.patient_identity.warnings import IDENTITY_WARNINGS, identity_warnings
from spirofhir.workflow.render import MEDIA_TYPES, Format, Rendering, pdf_url_of
from spirofhir.workflow.service import Service

# Our own: wider than any clock or zone mistake, narrower than a mistyped month.
_FUTURE_LEEWAY_S = 24 * 3600
_PDF_LAST: tuple[Format, ...] = ("json", "cda", "hl7v2", "fhir", "pdf")
_RECORD_WARNINGS = (*IDENTITY_WARNINGS, "future_test")


@dataclass(frozen=True)
class ReportVersion:
    """One version of a report, rendered and ready to store."""

    result: Result
    json: bytes
    patient_id: str
    documents: list[CompressedDocument]
    index: IndexEntries
    new_curves: frozenset[str]
    """The hashes of the curves, which only the first version brings."""
    quoted_ids: Sequence[str] = ()
    """The earlier reports whose values its PDF shows."""
    former_patient_id: str | None = None
    """Of the version before, whose record changes too if this one names another patient."""
    file_sha256: str | None = None
    """Of the whole file that the input was cut from, which only the first version brings."""
    sent_patient_id: str | None = None
    """Of the identifier that the test came under, which only the first version brings."""


def document_name(format: Format) -> str:
    """The name under which a format is stored."""
    return "result" if format == "json" else format


def require_patient_id(test: Context) -> str:
    """The FHIR id of the test's patient. Raises InputError if it has no identifier."""
    if test.patient.identifier is None:
        raise InputError(
            "A patient identifier (MRN) is required to store a test. For a device's file, give the"
            " option identifier_system, and patient_id if the file has none",
            path="patient.identifier",
        )
    return patient_id_of(test.patient.identifier)


def _with_record_warnings(tx: Transaction, analysis: Analysis, session: Session) -> Analysis:
    """Renews the warnings that need the database or the clock, and puts them first."""
    result = analysis.result
    warnings = list(identity_warnings(tx, result, session, require_patient_id(result)))
    if (result.performed_at - result.history[0].at).total_seconds() > _FUTURE_LEEWAY_S:
        message = "The test is dated in the future: check the device's clock."
        warnings.append(Notice(code="future_test", message=message))
    warnings += [each for each in result.warnings if each.code not in _RECORD_WARNINGS]
    return with_result_fields(analysis, warnings=warnings)


@sharing_results()
def render_version(
    service: Service,
    analysis: Analysis,
    session: Session,
    *,
    input: Document | None = None,
    session_is_new: bool = True,
    previous: Mapping[Format, bytes] | None = None,
) -> ReportVersion:
    """Renders every document of a report version, with the warnings that the records give.

    Only a first version has an `input`. The test is stored again only if it is new or changed.
    """
    site = service.site
    with service.database.read() as tx:
        analysis = _with_record_warnings(tx, analysis, session)
        result = analysis.result
        comparison = comparison_for(tx, result, require_patient_id(session), site.decline_rule)
    pdf_url = pdf_url_of(result, service.settings.public_url)
    rendering = Rendering(
        analysis, session, site, previous=previous, pdf_url=pdf_url, comparison=comparison
    )
    # With a free core, this takes 8% off the time to store a test. What needs no PDF comes first.
    rendering.start_pdf()
    sources = comparison_documents(comparison) | ({"input": input} if input else {})
    if session_is_new:
        sources["session"] = session_document(session)
    compressed, index = documents.compress(sources), index_entries(result, rendering.bundle)
    issued = {document_name(f): Document(MEDIA_TYPES[f], rendering[f]) for f in _PDF_LAST}
    return ReportVersion(
        result=result,
        json=rendering["json"],
        patient_id=require_patient_id(session),
        documents=documents.compress(issued) + compressed,
        index=index,
        new_curves=curve_hashes.of_session(session) if result.version == 1 else frozenset(),
        quoted_ids=quoted_ids(comparison),
    )


def session_document(session: Session) -> Document:
    """The test as it is stored, for later amendments and plots."""
    return Document("application/json", session.model_dump_json(exclude_defaults=True).encode())


def store_versions(
    tx: Transaction, service: Service, caller: Caller, *versions: ReportVersion
) -> None:
    """Stores versions with their documents, deliveries, access-log events, index and seals.

    It follows `reports.add` or `reports.advance`, in their transaction.
    """
    devices = {d.id: d for version in versions if (d := version.result.device) and d.id}
    # In one order, so that two uploads with the same new devices cannot deadlock.
    for device_id in sorted(devices):
        register_device(tx, devices[device_id], service.now())
    for version in versions:
        result = version.result
        documents.add(tx, result.id, result.version, version.documents)
        curve_hashes.add(tx, result.id, version.new_curves)
        if version.sent_patient_id and version.sent_patient_id != version.patient_id:
            holdings.add_sent_identifier(tx, result.id, version.sent_patient_id)
        decline.renew(tx, result)
        decline.add_quoted(tx, result.id, result.version, version.quoted_ids)
        enqueue(tx, service.destinations, result, service.now())
        patients = filter(None, (version.patient_id, version.former_patient_id))
        entities = [each for one in patients for each in access_log.report_entities(result.id, one)]
        access_log.record(tx, caller, "create" if result.version == 1 else "update", entities)
    # Last, because it holds the lock that orders commits for those who poll.
    for version in versions:
        write_index(tx, version.index, service.now)
        hashes = {each.name: each.hash for each in version.documents}
        report_chain.seal_version(tx, version.result.id, hashes, version.file_sha256)
