"""Reads a file of any length for the command line: a table test by test, others whole."""

import codecs
import gzip
import io
import sqlite3
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

from spirofhir.intake.complete import given_data, given_labels
from spirofhir.intake.curves.reader import draft_of, encode_part
from spirofhir.intake.curves.shared_survey import MapInOrder
from spirofhir.intake.curves.table import Table
from spirofhir.intake.curves.table_file import TableTest, open_curves
from spirofhir.intake.gdt import is_gdt
from spirofhir.intake.media import syntax_of
from spirofhir.intake.mir import is_wsp
from spirofhir.intake.options import ReadOptions
from spirofhir.intake.read import (
    FileTest,
    check_choice,
    no_table,
    read_draft,
    read_tests,
    refuse_sheet,
)
from spirofhir.model.errors import InputError, MalformedError, TooLargeError
from spirofhir.tables.read import GZIP, OPENING_BYTES, binary_format, open_table
from spirofhir.textfiles.encoding import (
    NAME_THE_ENCODING,
    choose_encoding,
    codec_named,
    marked_encoding,
)

_LARGEST_WHOLE_MIB = 512
_CHUNK = 2**18


@dataclass(frozen=True)
class UnreadTest:
    """One test of a table, which any process can read."""

    number: int
    count: int
    table: Table
    test: TableTest
    share: float
    """How much of what was asked for is read with this one: 1 for the last."""


Unread = UnreadTest | bytes
"""A test of a table, or the whole of a file in another format."""


@dataclass(frozen=True)
class FileReader:
    """Gives the tests, notes and refusals that `read_tests` gives, without its limits on tables."""

    options: ReadOptions
    supplement: Mapping[str, Any] | None = None
    test: int | None = None
    map_in_order: MapInOrder | None = None
    """Lets other processes share the checking of a table."""

    def split(
        self, source: Path | BinaryIO, on_progress: Callable[[float], None] = lambda _: None
    ) -> Iterator[Unread]:
        """Parts a file for `read`. Raises InputError for a fault of the whole file.

        A table is checked to its end before its first test is given. `on_progress` is told what
        share of it has been.
        """
        try:
            with ExitStack() as stack:
                yield from self._split(stack, source, on_progress)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise MalformedError("The gzip file is damaged or cut short") from None
        except sqlite3.OperationalError as error:
            raise _no_temporary_file(str(error)) from None
        except OSError as error:
            raise InputError(f"Cannot be read: {error.strerror}") from None

    def read(self, unread: Unread, timezone: tzinfo | None) -> Iterator[FileTest]:
        """Reads what `split` gave. Raises InputError for a fault of a whole file."""
        options, supplement = self.options, self.supplement
        if isinstance(unread, bytes):
            yield from read_tests(
                unread, options=options, supplement=supplement, timezone=timezone, test=self.test
            )
            return
        draft = draft_of(unread.table, unread.test, options, encode_part)
        given, place = given_data(options, supplement), (unread.number, unread.count)
        yield read_draft(draft, place, b"", given, options, timezone)

    def _split(
        self, stack: ExitStack, source: Path | BinaryIO, on_progress: Callable[[float], None]
    ) -> Iterator[Unread]:
        stored = stack.enter_context(seekable(source))
        size, file = stored.seek(0, io.SEEK_END), stored
        if binary_format(_opening(stored, OPENING_BYTES)) == GZIP:
            file = cast("BinaryIO", stack.enter_context(gzip.GzipFile(fileobj=stored)))
        opening = _opening(file, _CHUNK)
        if typed := binary_format(opening) is not None:
            is_named = isinstance(source, Path) and source.is_file()
            file = stored = _copy(stack, self._as_csv(source if is_named else stored, on_progress))
            size = stored.seek(0, io.SEEK_END)
        elif self._is_table(opening):
            refuse_sheet(self.options)
            if (codec := _codec(file, self.options.encoding)) != "utf-8":
                file = stored = _copy(stack, _as_utf8(file, codec))
                size = stored.seek(0, io.SEEK_END)
        else:
            yield _whole(file)
            return
        given = given_data(self.options, self.supplement)
        with open_curves(
            file,
            self.options,
            given_labels(given, self.options),
            bounded=False,
            typed=typed,
            on_progress=lambda: on_progress(stored.tell() / size),
            map_in_order=self.map_in_order,
        ) as found:
            if found is None:
                raise no_table(labeled=typed)
            check_choice(self.test, found.count, found.patient_ids, given)
            if found.is_scattered and file is not stored:
                # gzip can jump back only by starting again.
                file.seek(0)
                file = _copy(stack, _chunks(file))
            for number, test in found.tests(file, self.test):
                share = 1 if self.test else number / found.count
                yield UnreadTest(number, found.count, found.table, test, share)

    def _as_csv(
        self, source: Path | BinaryIO, on_progress: Callable[[float], None]
    ) -> Iterator[bytes]:
        with open_table(source, sheet=self.options.sheet, encoding=self.options.encoding) as table:
            for block in table.blocks:
                yield block.text.encode(errors="surrogateescape")
                on_progress(table.share_read() or 0)

    def _is_table(self, opening: bytes) -> bool:
        if syntax_of(opening, None) != "text":
            return False
        text = opening.decode(choose_encoding(opening, self.options.encoding), "replace")
        return not (is_gdt(text := text.lstrip("\ufeff")) or is_wsp(text))


@contextmanager
def seekable(source: Path | BinaryIO) -> Iterator[BinaryIO]:
    """Opens a file to be read more than once. A pipe is copied. Raises InputError."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(source.open("rb")) if isinstance(source, Path) else source
            if not file.seekable() or file.tell():
                file = _copy(stack, _chunks(file))
        except OSError as error:
            raise InputError(f"Cannot be read: {error.strerror}") from None
        yield file


def _opening(file: BinaryIO, size: int) -> bytes:
    file.seek(0)
    opening = file.read(size)
    file.seek(0)
    return opening


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    return iter(partial(file.read, _CHUNK), b"")


def _copy(stack: ExitStack, chunks: Iterable[bytes]) -> BinaryIO:
    """Keeps a stream to be read again: in memory if it is short, else in a nameless file."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(4 * _CHUNK))  # noqa: SIM115
    for chunk in chunks:
        try:
            copy.write(chunk)
            copy.flush()
        except OSError as error:
            raise _no_temporary_file(error.strerror) from None
    copy.seek(0)
    return cast("BinaryIO", copy)


def _whole(file: BinaryIO) -> bytes:
    chunks = []
    for chunk in _chunks(file):
        chunks.append(chunk)
        if len(chunks) * _CHUNK > _LARGEST_WHOLE_MIB * 2**20:
            raise TooLargeError(
                f"The file is over {_LARGEST_WHOLE_MIB} MiB, and is no table of curves: split it"
            )
    return b"".join(chunks)


def _codec(file: BinaryIO, charset: str | None) -> str:
    """What `choose_encoding` gives for the whole file."""
    opening = _opening(file, OPENING_BYTES)
    if marked_encoding(opening) or not charset or codec_named(charset).startswith("utf-"):
        return choose_encoding(_opening(file, _CHUNK), charset)
    try:
        for _ in codecs.iterdecode(_chunks(file), "utf-8"):
            pass
    except UnicodeDecodeError:
        return choose_encoding(b"not UTF-8: \xff", charset)
    return choose_encoding(b"", charset)


def _as_utf8(file: BinaryIO, codec: str) -> Iterator[bytes]:
    file.seek(0)
    line = 1
    try:
        for text in codecs.iterdecode(_chunks(file), codec):
            line += text.count("\n")
            yield text.encode()
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(codec, "replace").count("\n")
        cut_short = error.end == len(error.object) and codec.startswith("utf-") and not file.read(1)
        advice = "the file may be cut short" if cut_short else NAME_THE_ENCODING
        raise MalformedError(
            f"The text is not valid {codec.removesuffix('-sig').upper()}: {advice}",
            path=f"line {line}",
        ) from None


def _no_temporary_file(cause: str | None) -> InputError:
    return InputError(
        f"A temporary file cannot be written ({cause}): set TMPDIR to a folder with room"
    )
