"""Turns bytes into text, by what the bytes mark and the sender declares."""

import codecs
import re
from collections.abc import Callable
from functools import cache

from spirofhir.model.errors import MalformedError, UnsupportedFormatError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Where the zero bytes fall when unmarked text opens with ASCII.
_ZEROS = (
    (re.compile(rb"[^\0]\0\0\0"), "utf-32-le"),
    (re.compile(rb"\0\0\0[^\0]"), "utf-32-be"),
    (re.compile(rb"[^\0]\0[^\0]\0"), "utf-16-le"),
    (re.compile(rb"\0[^\0]\0[^\0]"), "utf-16-be"),
)
# Python also has codecs that are no character sets, such as punycode.
_CHARACTER_SETS = re.compile(
    r"ascii|utf-(8|16|32).*|cp\d+|iso8859-\d+|mac-.+|koi8-.|gb.+|big5.*|euc_.+|shift_jis.*|tis-620"
)
# Labels that libraries write by default, whatever the bytes are.
_DEFAULT_LABELS = ("ascii", "iso8859-1", "cp1252", "cp437")
UNDECODED = re.compile("[\udc80-\udcff]")
"""Finds what is kept of a byte in a code page that nobody named."""
NAME_THE_ENCODING = (
    "save it as UTF-8, or for a test's file give the option encoding, such as windows-1252"
)


def marked_encoding(data: bytes) -> str | None:
    """The Unicode encoding that the first bytes prove."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    return next((name for zeros, name in _ZEROS if zeros.match(data)), None)


def codec_named(charset: str) -> str:
    """Python's name for a character set. Raises UnsupportedFormatError."""
    try:
        name = codecs.lookup(re.sub(r"^(windows|ibm)-?(?=\d)", "cp", charset.lower())).name
    except (LookupError, ValueError):
        name = ""
    if not _CHARACTER_SETS.fullmatch(name):
        raise UnsupportedFormatError(
            "Unknown character encoding: name one such as utf-8 or windows-1252", path="encoding"
        )
    return name


def choose_encoding(data: bytes, charset: str | None) -> str:
    """Picks the codec. The bytes' evidence goes before a label, often a library's default."""
    declared = codec_named(charset) if charset else "utf-8"
    if marked := marked_encoding(data):
        return marked
    if declared.startswith("utf-"):
        return declared if declared[4] != "8" and b"\0" in data[:1000] else "utf-8"
    if declared in _DEFAULT_LABELS and _is_utf8(data):
        return "utf-8"
    # As browsers do: Windows calls its own code page Latin-1.
    return "cp1252" if declared == "iso8859-1" else declared


def decode(data: bytes, charset: str | None = None, *, keep_undecoded: bool = False) -> str:
    """Turns a file's bytes into text. A code page is never guessed.

    With `keep_undecoded`, bytes of an unknown one become lone surrogates, which the
    models refuse. So a file is refused only if text that holds one is used.
    """
    name = choose_encoding(data, charset)
    lenient = keep_undecoded and name == "utf-8"
    try:
        return data.decode(name, "surrogateescape" if lenient else "strict").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(name, "replace").count("\n") + 1
        cut_short = error.end == len(data) and name.startswith("utf-")
        advice = "the file may be cut short" if cut_short else NAME_THE_ENCODING
        raise MalformedError(
            f"The text is not valid {name.removesuffix('-sig').upper()}: {advice}",
            path=f"line {line}",
        ) from None


def encoder_like(data: bytes, charset: str | None) -> Callable[[str], bytes]:
    """Makes a function that writes text as a file is written: its codec and byte order mark."""

    @cache
    def mark_and_codec() -> tuple[bytes, str]:
        mark = next((mark for mark, _ in _MARKS if data.startswith(mark)), b"")
        name = choose_encoding(data, charset).removesuffix("-sig")
        if mark and name != "utf-8":
            name += "-le" if mark.startswith(codecs.BOM_UTF16_LE) else "-be"
        return mark, name

    def encode(text: str) -> bytes:
        mark, name = mark_and_codec()
        # XML may hold a character reference for which its encoding has no byte.
        return mark + text.encode(
            name, "surrogateescape" if name == "utf-8" else "xmlcharrefreplace"
        )

    return encode


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def check_decoded(heading: str) -> None:
    """Refuses a heading that holds bytes of a code page that nobody named."""
    if UNDECODED.search(heading):
        raise MalformedError(
            "The header is not UTF-8: save it as UTF-8, or give the option encoding, such as"
            " windows-1252",
            path="header",
        )
