"""The one way in for every format: bytes to Sessions."""

import io
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, tzinfo
from functools import partial
from typing import Any

from spirofhir.intake.complete import (
    complete,
    given_data,
    given_labels,
    personal_field,
    single_test_field,
)
from spirofhir.intake.curves.reader import draft_of, encode_part
from spirofhir.intake.curves.table_file import open_curves
from spirofhir.intake.draft import Content, Data, Draft
from spirofhir.intake.fhir.parts import without_other_patients
from spirofhir.intake.gdt import is_gdt, read_gdt
from spirofhir.intake.json_body import parse_json
from spirofhir.intake.media import FORMATS, Syntax, parse_media_type, syntax_of
from spirofhir.intake.mir import is_wsp, read_wsp
from spirofhir.intake.ndd.reader import read_ndd
from spirofhir.intake.options import NO_OPTIONS, ReadOptions
from spirofhir.intake.remarks import Remark
from spirofhir.intake.xml_body import parse_xml, xml_writer_like
from spirofhir.model.errors import (
    Fault,
    InputError,
    MalformedError,
    TooLargeError,
    UnsupportedFormatError,
)
from spirofhir.model.session import Session
from spirofhir.tables.read import as_csv
from spirofhir.textfiles.encoding import decode, encoder_like

_MOST_TESTS_AT_ONCE = 1000
_MOST_LINES = 1_000_000
_LARGEST_UNPACKED = 128 * 2**20
_PEOPLE = "For a table of people's values, without curves, use `spirofhir reference`"


@dataclass(frozen=True)
class FileTest:
    """One of the tests in a file: its Session, or why it has none."""

    number: int
    count: int
    """How many tests the file holds."""
    patient_id: str | None
    """As the file has it, even where the Session lacks it for want of a system."""
    outcome: Session | InputError
    part: Callable[[], bytes] = field(repr=False, compare=False)
    """Cuts the test's own part out of the file, for a test that has a Session."""


def read_sessions(data: bytes, *, test: int | None = None, **arguments: Any) -> list[Session]:
    """Reads every test in a file, with the arguments of `read_tests`. Raises InputError."""
    return [session for session, _ in all_or_none(read_tests(data, test=test, **arguments), test)]


def read_sessions_with_parts(
    data: bytes,
    *,
    media_type: str | None = None,
    options: ReadOptions = NO_OPTIONS,
    supplement: Mapping[str, Any] | None = None,
    timezone: tzinfo | None = None,
    test: int | None = None,
) -> list[tuple[Session, bytes]]:
    """Reads tests as `read_sessions` does, each with its own part of the file, for storing.

    A part is a file of the same format and encoding that holds this test and no other patient.
    It is `data` itself where the file holds nothing else. With the same arguments, less `test`,
    it reads to the same Session, but for notes on the rest of the file. A workbook's part is CSV,
    which has no `sheet`: other sheets, hidden cells and properties may name anyone.
    """
    tests = read_tests(
        data,
        media_type=media_type,
        options=options,
        supplement=supplement,
        timezone=timezone,
        test=test,
    )
    return [(session, found.part()) for session, found in all_or_none(tests, test)]


def all_or_none(tests: Iterator[FileTest], test: int | None) -> list[tuple[Session, FileTest]]:
    """Each test with its Session. Raises the first one's error that has none."""
    sessions = []
    for found in tests:
        if test is None and found.count > _MOST_TESTS_AT_ONCE:
            raise TooLargeError(
                f"The file holds over {_MOST_TESTS_AT_ONCE} tests: split it, or analyze it with"
                " the command line"
            )
        if isinstance(found.outcome, InputError):
            raise _numbered(found.outcome, found)
        sessions.append((found.outcome, found))
    return sessions


def read_tests(
    data: bytes,
    *,
    media_type: str | None = None,
    options: ReadOptions = NO_OPTIONS,
    supplement: Mapping[str, Any] | None = None,
    timezone: tzinfo | None = None,
    test: int | None = None,
) -> Iterator[FileTest]:
    """Reads a file's tests one by one, going on past a bad one.

    `supplement` is partial Session JSON: like `options`, it fills gaps and replaces nothing. `test`
    picks one by its number, from 1. Raises InputError for a fault of the whole file.
    """
    declared, charset = parse_media_type(media_type)
    syntax = syntax_of(data, declared)
    charset = options.encoding or charset
    given = given_data(options, supplement)
    native = False
    if syntax != "workbook":
        refuse_sheet(options)
    if syntax == "JSON":
        _refuse_column_roles(options)
        drafts, native = _json_drafts(data, charset, options)
    else:
        drafts = _file_drafts(data, syntax, charset, options, given, labeled=bool(declared))
    check_choice(test, len(drafts), {draft.patient_id for draft in drafts}, given)
    for number, draft in enumerate(drafts, 1):
        if test in (None, number):
            place = number, len(drafts)
            yield read_draft(draft, place, data, given, options, timezone, native=native)


def read_draft(
    draft: Draft,
    place: tuple[int, int],
    data: bytes,
    given: Data,
    options: ReadOptions,
    timezone: tzinfo | None,
    *,
    native: bool = False,
) -> FileTest:
    """Builds and completes one test. `place` is its number and the count of tests in `data`."""
    outcome: Session | InputError
    try:
        outcome = complete(draft.build(), given, options, timezone, native=native)
    except InputError as error:
        outcome = error
    return FileTest(*place, draft.patient_id, outcome, partial(_part, draft, data))


def _part(draft: Draft, data: bytes) -> bytes:
    return (draft.cut() if draft.cut else None) or data


def _json_drafts(
    data: bytes, charset: str | None, options: ReadOptions
) -> tuple[list[Draft], bool]:
    """Also says whether the JSON is our own."""
    document = parse_json(data, charset)
    if not isinstance(document, dict):
        raise InputError("The JSON must be one object: a Session or a FHIR Bundle")
    if "resourceType" not in document:
        return [Draft(None, lambda: Content(document))], True

    def cut() -> bytes | None:
        text = without_other_patients(document)
        return encoder_like(data, charset)(text) if text else None

    return [Draft(None, lambda: _fhir_content(document, options), cut)], False


def _fhir_content(bundle: Data, options: ReadOptions) -> Content:
    # fhir.resources takes longer to import than most files take to analyze.
    from spirofhir.intake.fhir.reader import read_fhir

    remarks: list[Remark] = []
    content = Content(read_fhir(bundle, options, remarks), remarks=remarks)
    with suppress(KeyError, TypeError, ValueError):
        content.day = date.fromisoformat(content.session["performed_at"])
        del content.session["performed_at"]
    return content


def _file_drafts(
    data: bytes,
    syntax: Syntax,
    charset: str | None,
    options: ReadOptions,
    given: Data,
    *,
    labeled: bool,
) -> list[Draft]:
    if syntax == "XML":
        _refuse_column_roles(options)
        return read_ndd(parse_xml(data, charset), xml_writer_like(data, charset))
    if syntax == "workbook":
        table = as_csv(data, sheet=options.sheet, largest_unpacked=_LARGEST_UNPACKED)
        return _table_drafts(table, options, given, None, labeled=True)
    text = decode(data, charset, keep_undecoded=True)
    # The text formats that are no tables of curves: what recognizes each, and what reads it.
    readers = (
        (is_gdt, partial(read_gdt, data, charset)),
        (is_wsp, partial(read_wsp, text, options)),
    )
    for recognizes, read in readers:
        if recognizes(text):
            _refuse_column_roles(options)
            return read()
    table = text.encode(errors="surrogateescape")
    return _table_drafts(table, options, given, encoder_like(data, charset), labeled=labeled)


def _table_drafts(
    table: bytes,
    options: ReadOptions,
    given: Data,
    encode: Callable[[str], bytes] | None,
    *,
    labeled: bool,
) -> list[Draft]:
    """`encode` writes text as the file does. A workbook has none."""
    if max(table.count(b"\n"), table.count(b"\r")) > _MOST_LINES:
        raise TooLargeError(
            f"A table of curves has at most {_MOST_LINES:,} lines: split it, or use the command"
            " line"
        )
    file, labels = io.BytesIO(table), given_labels(given, options)
    with open_curves(file, options, labels, bounded=True, typed=encode is None) as found:
        if found is None:
            raise no_table(labeled=labeled)
        cut = None if encode and found.count == 1 else encode or encode_part
        return [draft_of(found.table, test, options, cut) for _, test in found.tests(file)]


def no_table(*, labeled: bool) -> InputError:
    """The refusal of text in no known format, or of what is `labeled` a table and has no curve."""
    if labeled:
        return MalformedError(
            "No curve was found: a table needs a header, such as time_s,flow_l_s, and numbers."
            f" {_PEOPLE}"
        )
    return UnsupportedFormatError(
        f"The content is in no known format. The formats are {FORMATS}. {_PEOPLE}"
    )


def refuse_sheet(options: ReadOptions) -> None:
    """Refuses the option sheet, for a file that is no workbook."""
    if options.sheet:
        raise InputError("Only a workbook has sheets", path="sheet")


def _refuse_column_roles(options: ReadOptions) -> None:
    if options.column:
        raise InputError("The file is no table of curves, so it has no columns", path="column")


def check_choice(
    test: int | None, count: int, patients: Collection[str | None], given: Data
) -> None:
    """Refuses a test that the file lacks, and details of one patient or test for several."""
    if test is not None and not 1 <= test <= count:
        raise InputError(f"Must lie between 1 and {count}, the tests in the file", path="test")
    if test is not None or count == 1:
        return
    advice = "choose one with the option test, or put it in the file"
    if (len(patients) > 1 or None in patients) and (name := personal_field(given)):
        raise InputError(
            f"This describes one patient, but the file's tests may be of several: {advice}",
            path=name,
        )
    if name := single_test_field(given):
        raise InputError(
            f"This describes one test, but the file holds {count}: {advice}", path=name
        )


def _numbered(error: InputError, test: FileTest) -> InputError:
    if test.count == 1:
        return error
    first, *rest = (
        Fault(f"test {test.number}, {fault.path}".removesuffix(", "), fault.message)
        for fault in error.faults
    )
    return type(error)(first.message, path=first.path, code=error.code, more=rest)
