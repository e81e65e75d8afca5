"""Cuts a stream of delimited text into blocks of whole rows."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator
from itertools import chain

from spirofhir.model.errors import MalformedError, TooLargeError
from spirofhir.tables.table import BLOCK_CHARACTERS, Block, Table
from spirofhir.textfiles.encoding import NAME_THE_ENCODING, choose_encoding
from spirofhir.textfiles.rows import SPACES, UNCLOSED_QUOTE, check_no_rows_within, find_delimiter

_LONGEST_ROW = 2**24


def read_delimited(read: Callable[[int], bytes], encoding: str | None, *, trim: bool) -> Table:
    """Reads CSV or the like. Bytes of an unknown code page become lone surrogates."""
    texts = _texts(read, encoding)
    opening = next(texts, "").lstrip("\ufeff")
    delimiter = find_delimiter(opening)
    return Table(_blocks(chain([opening], texts), delimiter, trim), delimiter, typed=False)


def _texts(read: Callable[[int], bytes], encoding: str | None) -> Iterator[str]:
    data = read(BLOCK_CHARACTERS)
    # The last line may end within a character.
    name = choose_encoding(data[: data.rfind(b"\n") + 1] or data, encoding)
    if name == "utf-8" and encoding and data.isascii():
        # ASCII is no evidence against the code page that was named.
        name = choose_encoding(data + b"\xff", encoding)
    decoder = codecs.getincrementaldecoder(name)("surrogateescape" if name == "utf-8" else "strict")
    line = 1
    try:
        while data:
            text = decoder.decode(data)
            line += text.count("\n")
            yield text
            data = read(BLOCK_CHARACTERS)
        yield decoder.decode(b"", final=True)
    except UnicodeError as error:
        cut_short = not data and name.startswith("utf-")
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(name, "replace").count("\n")
        raise MalformedError(
            f"The text is not valid {name.removesuffix('-sig').upper()}:"
            f" {'the file may be cut short' if cut_short else NAME_THE_ENCODING}",
            path=f"line {line}",
        ) from None


def _blocks(texts: Iterator[str], delimiter: str, trim: bool) -> Iterator[Block]:
    line, rest = 1, ""
    for text in texts:
        rest += text
        if len(rest) < BLOCK_CHARACTERS // 8:
            continue
        # A carriage return at the very end may have its line feed still to come.
        end = max(rest.rfind("\n"), rest.rfind("\r", 0, -1)) + 1
        end = _end_of_whole_rows(rest[:end], line, delimiter, trim)
        if end:
            whole, rest = rest[:end], rest[end:]
            yield Block(whole, line, delimiter)
            line += _count_lines(whole)
        elif len(rest) > _LONGEST_ROW:
            raise TooLargeError(
                f"The row is over {_LONGEST_ROW:,} characters long", path=f"line {line}"
            )
    if (end := _end_of_whole_rows(rest, line, delimiter, trim)) < len(rest):
        raise MalformedError(
            UNCLOSED_QUOTE,
            path=f"line {line + _count_lines(rest[:end])}",
        )
    if rest:
        yield Block(rest, line, delimiter)


def _count_lines(text: str) -> int:
    return text.count("\n") + (text.count("\r") - text.count("\r\n") if "\r" in text else 0)


def _end_of_whole_rows(text: str, line: int, delimiter: str, trim: bool) -> int:
    """Where a row starts whose quoted cell is still open at the end, or else the end."""
    if '"' not in text or delimiter == SPACES:
        return len(text)
    # Counting quotes would not do: one within a cell, as in 5'10", opens nothing.
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=trim)
    whole = 0
    try:
        for cells in reader:
            if reader.line_num <= len(lines):
                if reader.line_num > whole + 1:
                    check_no_rows_within(cells, delimiter, line + whole, exactly=False)
                whole = reader.line_num
    except csv.Error:
        raise MalformedError(
            f"A cell is over {csv.field_size_limit():,} characters long: a quote may be unclosed",
            path=f"line {line + whole}",
        ) from None
    return len(text) - sum(map(len, lines[whole:]))
