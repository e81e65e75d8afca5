"""The spirometry report as PDF/A-2: a page of results, then every maneuver."""

from collections.abc import Sequence
from concurrent.futures import Future
from itertools import accumulate

from spirofhir.documents import table, wording
from spirofhir.documents.issuer import Issuer
from spirofhir.documents.pdf.challenge import challenge_part
from spirofhir.documents.pdf.comparison import comparison_part
from spirofhir.documents.pdf.compiler import WIDTH_MM, Sheet, compile_pdf, start_compiling
from spirofhir.documents.pdf.ruled import ruled, ruled_side_by_side
from spirofhir.documents.plots.gallery import gallery
from spirofhir.documents.plots.summary import GAP_MM, Summary, summary
from spirofhir.documents.wording import Fact
from spirofhir.model.result import Result
from spirofhir.model.trace import Analysis
from spirofhir.model.trend import Comparison

_TEMPLATE = "report.typ"
_CARD_MM = (90.0, 37.0)
_NOTE_LINE_MM, _NOTE_LETTER_MM = 3.1, 1.3  # of 7 pt text
_NOTE_LABELS_MM = 31.0
_TALL_LOOP_MM = 115.0
_MANEUVERS_A_PAGE = 8
_COLUMN_LETTERS = 60  # a longer fact of the head takes the page's width


def _tabulated(
    source: table.Table, size_pt: float, pitch_mm: float, note: str = ""
) -> dict[str, object]:
    return {
        "title": source.title,
        "parts": ruled(source, size_pt, pitch_mm),
        "footnotes": wording.joined([*source.footnotes, note], "   "),
    }


def _columns(facts: Sequence[Fact], count: int) -> list[Sequence[Fact]]:
    each = -(-len(facts) // count)
    return [facts[start * each : (start + 1) * each] for start in range(count)]


def _head(result: Result, sheet: Sheet) -> dict[str, object]:
    facts = wording.visit_facts(result)
    identifier = result.patient.identifier
    return {
        "name": sheet.subject,
        "identifier": sheet.identifier,
        "system": identifier.system if identifier else "",
        "columns": _columns([fact for fact in facts if len(fact.text) <= _COLUMN_LETTERS], 3),
        "wide": [fact for fact in facts if len(fact.text) > _COLUMN_LETTERS],
    }


def _banners(result: Result) -> list[tuple[str, str]]:
    banners = []
    if result.status == "entered-in-error":
        why = [wording.revision_fact(r).text for r in result.history if r.action == "retracted"]
        banners.append(("ENTERED IN ERROR", wording.sentences(["Do not use this report", *why])))
    if wording.calibration_fact(result).alert:
        stamp = result.calibration
        banners.append((wording.calibration_title(stamp), stamp.message))
    return banners


def _cards(analysis: Analysis) -> list[dict[str, object]]:
    pictures = gallery(analysis, *_CARD_MM)
    cards: list[dict[str, object]] = []
    challenge, advice = analysis.result.challenge, wording.shows_advice(analysis.result)
    for maneuver in analysis.result.maneuvers:
        notes = wording.maneuver_notes(maneuver, challenge, advice=advice)
        picture = pictures.get(maneuver.number)
        if notes or picture:
            verdict = wording.verdict_fact(maneuver, challenge)
            card = {"title": verdict.label, "verdict": verdict.text, "alert": verdict.alert}
            cards.append({**card, "plot": picture, "notes": notes})
    return cards


def _fitting_beside(plots: Summary, facts: Sequence[Fact]) -> int:
    """How many of the facts fit in the room that a tall loop leaves under the other plot."""
    left, right = (sum(plot.height_mm for plot in column) for column in plots.columns)
    spare_mm = left - right
    letters = max(1, int((plots.legend.width_mm - _NOTE_LABELS_MM) / _NOTE_LETTER_MM))
    heights = accumulate((len(fact.text) // letters + 1) * _NOTE_LINE_MM for fact in facts)
    fitting = sum(height <= spare_mm for height in heights)
    # The facts read better together, so only a page short of room parts them.
    return fitting if fitting == len(facts) or left > _TALL_LOOP_MM else 0


def _summary_page(result: Result, plots: Summary | None, issuer: Issuer) -> dict[str, object]:
    reading = result.interpretation
    methods, remarks = wording.method_facts(result), wording.comment_facts(result)
    beside = _fitting_beside(plots, methods) if plots and not result.challenge else 0
    results = table.results_table(result, issuer.extra_rows)
    graded = any(map(wording.grades, result.phases.values()))
    return {
        "results": _tabulated(results, 8.5, 4.7, wording.GRADES_MEANING if graded else ""),
        "quality": wording.quality_facts(result),
        "plots": plots and {"columns": plots.columns, "gap": GAP_MM},
        "beside": methods[:beside],
        "headline": reading.headline,
        "flag": {"code": reading.flag, "label": wording.FLAG_LABELS[reading.flag]},
        "interpretation": reading.text,
        "reading": [*wording.interpretation_details(result), wording.signature_fact(result)],
        # Above the plots, where a long report cannot push them off the page of the numbers.
        "warnings": [fact for fact in remarks if fact.alert],
        "remarks": [fact for fact in remarks if not fact.alert],
        "methods": _columns(methods[beside:], 2),
    }


def _maneuver_pages(analysis: Analysis, issuer: Issuer) -> dict[str, object]:
    result = analysis.result
    tables = table.maneuver_tables(result)
    further = table.further_table(result, issuer.extra_rows)
    tabulated = {column.key for source in tables for column in source.columns}
    is_new = any(row.key not in tabulated for row in further.rows)
    history = [wording.revision_fact(revision) for revision in result.history]
    return {
        "tables": [_tabulated(source, 7.5, 3.9) for source in tables],
        "further": {
            "title": further.title,
            "parts": ruled_side_by_side(further, 6.5, 3.1) if is_new else [],
            "footnotes": wording.joined(further.footnotes, "   "),
        },
        "advice": wording.advice_facts(result) if wording.shows_advice(result) else [],
        "cards": _cards(analysis),
        "history": history if result.version > 1 else [],
    }


def _fits_two_pages(result: Result, plots: Summary) -> bool:
    """Whether it is likely to take two pages. Two findings need about the room of a maneuver."""
    maneuvers = result.maneuvers
    findings = sum(len(maneuver.findings) for maneuver in maneuvers)
    return (
        result.challenge is None
        and all(maneuver.kind == "fvc" for maneuver in maneuvers)
        and len(maneuvers) + findings // 2 <= _MANEUVERS_A_PAGE
        and plots.flow_volume.height_mm <= _TALL_LOOP_MM
    )


def render_pdf(analysis: Analysis, issuer: Issuer, comparison: Comparison | None = None) -> bytes:
    """Renders a report as PDF/A. The same arguments give the same bytes, from any thread."""
    return compile_pdf(_TEMPLATE, *_content(analysis, issuer, comparison), issuer)


def start_pdf(analysis: Analysis, issuer: Issuer, comparison: Comparison | None) -> Future[bytes]:
    """Renders as `render_pdf` does, but returns while typst is still at work."""
    return start_compiling(_TEMPLATE, *_content(analysis, issuer, comparison), issuer)


def _content(
    analysis: Analysis, issuer: Issuer, comparison: Comparison | None
) -> tuple[dict[str, object], Sheet]:
    result, identifier = analysis.result, analysis.result.patient.identifier
    status = wording.REPORT_STATUS_LABELS[result.status]
    withdrawn = result.status == "entered-in-error"
    plots = summary(analysis, WIDTH_MM)
    sheet = Sheet(
        title=wording.TITLE,
        created_at=result.issued_at,
        subject=wording.patient_name(result.patient),
        identifier=f"ID {identifier.value}" if identifier else "No identifier",
        status=f"{result.local_time.date()} · {status}",
        imprint=f"Report {result.id} v{result.version}, spirofhir {result.software_version}.",
        watermark="ENTERED IN ERROR" if withdrawn else "",
        two_pages=not comparison and plots is not None and _fits_two_pages(result, plots),
    )
    data = {
        "head": _head(result, sheet),
        "status": status,
        "withdrawn": withdrawn,
        "issue": f" · version {result.version} · {wording.moment(result.issued_at)}",
        "banners": _banners(result),
        "challenge": challenge_part(result),
        "comparison": comparison_part(comparison),
        **_summary_page(result, plots, issuer),
        **_maneuver_pages(analysis, issuer),
    }
    return data, sheet
