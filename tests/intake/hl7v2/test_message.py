import pytest

from spirofhir.intake.hl7v2.message import Message
from spirofhir.model.errors import InputError, TooLargeError
from tests.support.messages import orm, pid


def family_name(data, **options):
    return Message(data, **options).segments()[0][5].text()


@pytest.mark.parametrize(
    ("declared", "encoding", "name"),
    [
        ("", "utf-8", "Müller"),
        ("", "utf-8-sig", "Müller"),
        ("", "utf-16", "Müller"),
        ("UNICODE UTF-8", "utf-8", "Łukasz"),
        ("8859/1", "latin-1", "Müller"),
        ("8859/1", "cp1252", "O’Šimek"),
        ("8859/1", "utf-8", "Müller"),
        ("8859/2", "iso8859-2", "Dvořák"),
        ("8859/5", "iso8859-5", "Иванова"),
        ("BIG-5", "big5", "許"),  # its second byte is a backslash
    ],
)
def test_character_sets(declared, encoding, name):
    text = orm(patient=pid(f5=f"{name}^A"), header={"f18": declared})
    assert family_name(text.encode(encoding)) == name


def test_an_undeclared_code_page_is_not_guessed():
    data = orm().encode("latin-1")
    with pytest.raises(InputError, match="MSH-18"):
        family_name(data)
    assert family_name(data, encoding="windows-1252") == "Müller"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r\r\n", " \n\n", "\r \r"])
def test_line_ends_and_the_time_of_sending_do_not_make_a_new_message(end):
    text = orm()
    again = text.replace("\r", end).replace("20260302080000", "20260302080500")
    assert family_name(again.encode()) == "Müller"
    assert Message(again.encode()).fingerprint() == Message(text.encode()).fingerprint()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"a\F\b\S\c\T\d\R\e\E\f", "a|b^c&d~e\\f"),
        (r"M\XC3BC\ller", "Müller"),
        (r"M\XC3\\XBC\ller", "Müller"),
        (r"\H\bold\N\ next\.br\line", "bold next\nline"),
        (r"C:\temp\file", r"C:\temp\file"),
        ('""', ""),
    ],
)
def test_escapes(written, meant):
    assert family_name(orm(patient=pid(f5=f"{written}^A")).encode()) == meant


def test_other_delimiters():
    text = orm(patient=pid(f5=r"A\F\B^C")).translate(str.maketrans("|^~\\&", "#$*!@"))
    assert family_name(text.encode()) == "A#B"


@pytest.mark.parametrize(
    ("text", "path"),
    [
        ("", "MSH"),
        ("MSH|", "MSH-2"),
        ("MSH|^^^^|", "MSH-2"),
        ("FHS|^~\\&|\r" + orm(), "FHS"),
        (orm() + orm(), "MSH[2]"),
        (orm() + "the rest of a text\r", "line 6"),
        (orm(header={"f18": "ISO IR87"}), "MSH-18"),
    ],
)
def test_what_is_no_single_message_is_refused_by_place(text, path):
    with pytest.raises(InputError) as refusal:
        Message(text.encode()).segments()
    assert refusal.value.faults[0].path == path


def test_a_line_feed_within_a_field_stays_in_its_text():
    note = Message(f"{orm()}NTE|1||Coughed\nin the first second\r".encode()).segments()[-1]
    assert note[3].text() == "Coughed\nin the first second"


def test_an_escape_to_another_character_set_is_refused():
    with pytest.raises(InputError, match="switches the character set"):
        family_name(orm(patient=pid(f5=r"\M2442\;3ED^A")).encode())


def test_a_message_of_too_many_segments_is_refused():
    with pytest.raises(TooLargeError):
        Message((orm() + "NTE|1\r" * 5000).encode()).segments()
