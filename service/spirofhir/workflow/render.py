"""Draws the documents of one analysis."""

from collections.abc import Mapping
from concurrent.futures import Future
from typing import Literal

from spirofhir.documents.cda import render_cda
from spirofhir.documents.fhir.bundle import bundle_of, render_bundle
from spirofhir.documents.fhir.elements import Json
from spirofhir.documents.hl7v2 import render_oru
from spirofhir.documents.pdf.report import render_pdf, start_pdf
from spirofhir.model.result import Result
from spirofhir.model.session import Session
from spirofhir.model.trace import Analysis
from spirofhir.model.trend import Comparison
from spirofhir.workflow.site import Site

Format = Literal["json", "fhir", "pdf", "cda", "hl7v2"]
MEDIA_TYPES: dict[Format, str] = {
    "json": "application/json",
    "fhir": "application/fhir+json",
    "pdf": "application/pdf",
    "cda": "application/xml",
    "hl7v2": "x-application/hl7-v2+er7",
}
# A receiver of these keeps single values, so a new version must withdraw those that it lacks.
# A CDA names the one that it replaces.
UPDATED_IN_PLACE: tuple[Format, ...] = ("fhir", "hl7v2", "cda")


class Rendering(dict[Format, bytes]):
    """The documents of one analysis, each rendered on first use and once, as some embed others."""

    def __init__(
        self,
        analysis: Analysis,
        session: Session,
        site: Site,
        *,
        previous: Mapping[Format, bytes] | None = None,
        pdf_url: str | None = None,
        comparison: Comparison | None = None,
    ) -> None:
        """`previous` holds the version before in each format of UPDATED_IN_PLACE."""
        self._analysis, self._session, self._site = analysis, session, site
        self._previous, self._pdf_url = previous or {}, pdf_url
        self._comparison = comparison
        self._bundle: Json | None = None
        self._pdf: Future[bytes] | None = None

    def start_pdf(self) -> None:
        """Has the PDF typeset beside whatever is done until it is needed."""
        self._pdf = start_pdf(self._analysis, self._site.issuer, self._comparison)

    def __missing__(self, format: Format) -> bytes:
        self[format] = self._draw(format)
        return self[format]

    def _draw(self, format: Format) -> bytes:
        result, issuer = self._analysis.result, self._site.issuer
        match format:
            case "json":
                return result.model_dump_json().encode()
            case "pdf" if self._pdf:
                return self._pdf.result()
            case "pdf":
                return render_pdf(self._analysis, issuer, self._comparison)
            case "cda":
                return render_cda(result, issuer, previous=self._previous.get("cda"))
            case "hl7v2":
                return render_oru(
                    result,
                    issuer,
                    pdf=self._pdf or self["pdf"],
                    profile=self._site.hl7_profile,
                    previous=self._previous.get("hl7v2"),
                )
            case "fhir":
                pdf, cda = self["pdf"], self["cda"]
                return render_bundle(self.bundle, issuer, pdf=pdf, cda=cda, pdf_url=self._pdf_url)

    @property
    def bundle(self) -> Json:
        """The Bundle as plain data, which needs no other document."""
        if self._bundle is None:
            self._bundle = bundle_of(
                self._analysis.result,
                self._site.issuer,
                curves_of=self._session if self._session.options.curves else None,
                previous=self._previous.get("fhir"),
            )
        return self._bundle


def pdf_url_of(result: Result, public_url: str | None) -> str | None:
    """Where a stored version's PDF can be fetched, if the site has a public address."""
    return (
        public_url and f"{public_url}/v1/sessions/{result.id}/report.pdf?version={result.version}"
    )


def render(analysis: Analysis, session: Session, site: Site, format: Format) -> bytes:
    """Renders one document of an analysis that has no earlier version."""
    return Rendering(analysis, session, site)[format]
