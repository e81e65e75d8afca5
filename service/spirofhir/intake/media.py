"""Tells what a body is, from its media type and its first characters."""

import re
from functools import lru_cache
from typing import Literal

from spirofhir.model.errors import MalformedError, UnsupportedFormatError
from spirofhir.tables.read import GZIP, WORKBOOK, binary_format
from spirofhir.textfiles.encoding import marked_encoding

Syntax = Literal["JSON", "XML", "text", "workbook"]

FORMATS = (
    "Session or FHIR JSON, ndd XML, curves in CSV, TSV or a workbook (xlsx, xls, ods), GDT and"
    " winspiroPRO's wsp"
)
_HL7_V2 = "HL7 v2 is read only at POST /v1/hl7 and over MLLP: send it there"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
ODS = "application/vnd.oasis.opendocument.spreadsheet"
# Clients send these without looking at the file. Windows calls any .csv an Excel sheet.
_UNSPECIFIC = {
    "",
    "*/*",
    "application/octet-stream",
    "application/vnd.ms-excel",
    "application/x-www-form-urlencoded",
    "binary/octet-stream",
    "text/plain",
}
_SYNTAXES: tuple[tuple[re.Pattern[str], Syntax], ...] = (
    (re.compile(r"(application|text)/(.+\+)?json(\+fhir)?"), "JSON"),
    (re.compile(r"(application|text)/xml"), "XML"),
    (re.compile(r"(application|text)/(x-)?(csv|tsv|(tab|comma)-separated-values|gdt|wsp)"), "text"),
    (re.compile(rf"{XLSX}|{ODS}|application/vnd\.ms-excel\.sheet\.macroenabled\.12"), "workbook"),
)
_CHARSET = re.compile(r";\s*charset\s*=\s*[\"']?([^\"';\s]+)", re.IGNORECASE)
_OPENING_BYTES = 4096
# A heading may open with a bracket, as "[Results]" does.
_OPENS_JSON = re.compile(r"\{|\[\s*([\[\]{\"\d-]|$)")
# A message, a batch or a file of batches, perhaps still in its MLLP frame.
_OPENS_HL7_V2 = re.compile(r"\x0b?(MSH|BHS|FHS)\|\^~")


@lru_cache(maxsize=32)
def parse_media_type(media_type: str | None) -> tuple[Syntax | None, str | None]:
    """The syntax and the charset that a Content-Type declares, if it does."""
    essence, separator, parameters = (media_type or "").partition(";")
    essence = essence.strip().lower()
    found = _CHARSET.search(separator + parameters)
    charset = found[1] if found else None
    if essence in _UNSPECIFIC:
        return None, charset
    for pattern, syntax in _SYNTAXES:
        if pattern.fullmatch(essence):
            return syntax, charset
    if "hl7-v2" in essence:
        raise UnsupportedFormatError(_HL7_V2)
    raise UnsupportedFormatError(f"This media type is not read. The formats are {FORMATS}")


def media_type_of_part(data: bytes, media_type: str) -> str:
    """The media type of a test's own part of a file: the file's, but CSV for a workbook."""
    return "text/csv; charset=utf-8" if binary_format(data) == WORKBOOK else media_type


def syntax_of(data: bytes, declared: Syntax | None) -> Syntax:
    """Tells what a body is, and refuses content that contradicts its media type."""
    if data.startswith(b"{") and declared in (None, "JSON"):
        return "JSON"
    refusal = MalformedError if declared else UnsupportedFormatError
    kind = binary_format(data)
    if kind == WORKBOOK and declared in (None, "workbook"):
        return "workbook"
    if kind == WORKBOOK:
        raise refusal("The content is a workbook or a ZIP archive, and the media type says not")
    if kind == GZIP:
        raise refusal("The content is compressed with gzip: unpack it")
    if kind:
        raise refusal(f"The content is a {kind} file, which only the command line reads")
    if data.startswith(b"%PDF"):
        raise refusal("The content is a PDF")
    if declared == "workbook":
        raise refusal("The media type says workbook, but the content is none")
    opening = data[:_OPENING_BYTES].decode(marked_encoding(data) or "utf-8", "replace")
    opening = opening.lstrip("\ufeff \t\r\n")
    if not opening and len(data) <= _OPENING_BYTES:
        raise MalformedError("The input is empty: check the file's name, and that it has content")
    if _OPENS_HL7_V2.match(opening):
        raise refusal(_HL7_V2)
    found: Syntax = (
        "XML" if opening[:1] == "<" else "JSON" if _OPENS_JSON.match(opening) else "text"
    )
    if "\0" in opening and found == "text":
        raise refusal(f"The content is binary. The formats are {FORMATS}")
    if declared and found not in (declared, "text"):
        label = "CSV or other text" if declared == "text" else declared
        raise MalformedError(f"The media type says {label}, but the content looks like {found}")
    return declared or found
