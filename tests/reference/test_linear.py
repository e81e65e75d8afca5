"""A site's own equations, in files as people save them."""

import pytest

from spirofhir.model.errors import ConfigurationError
from spirofhir.reference import ReferenceLibrary
from spirofhir.reference.builtin import TITLES

HEADER = (
    "set,index,sex,group,age_min,age_max,height_min,height_max,"
    "const,height_cm,age,margin,rsd_derived,scale,status\n"
)
ROW = "clinic,FVC,male,,18,70,155,195,-4.0,0.05,-0.02,0.82,0.5,1,verified\n"
CLEAN = HEADER + ROW


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "clinic.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ReferenceLibrary([path])

    return load


def fvc(library, age=20, **more):
    return library.predict("clinic", "fvc", sex="male", age_years=age, height_cm=180, **more)


@pytest.mark.parametrize("name", ["jrs2014", "kainu2016", "next2030"])
def test_a_sites_set_keeps_a_name_that_was_built_in_later(load, monkeypatch, name):
    monkeypatch.setitem(TITLES, "next2030", ("Next 2030", ""))
    library = load(CLEAN.replace("clinic", name))
    own = library.predict(name, "fvc", sex="male", age_years=20, height_cm=180)
    assert own.predicted == pytest.approx(-4 + 0.05 * 180 - 0.02 * 20)
    assert "the site's own" in library.title(name)
    assert library.names.count(name) == 1


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Équations\n" + CLEAN).encode("cp1252"),
    "semicolons": "sep=;\r\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "blank rows": "\n" + HEADER + ",,,\n\n" + ROW + "# checked\n",
    "case and spaces": CLEAN.upper().replace(",", " , "),
    "remarks": HEADER.replace("\n", ",Remarks\n") + ROW.replace("\n", ',"new, 2024"\n'),
    "old mac": CLEAN.replace("\n", "\r"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "minus sign": CLEAN.replace("-", "−"),
    "few columns": "sex,set,index,age_min,age_max,const,height_cm,age,margin\n"
    "M,clinic,fvc,18,70,-4,5E-02,-.02,0.82",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_values(load, form):
    library = load(SAVED[form])
    found = fvc(library, measured=3.78)
    assert (found.predicted, found.lln, found.uln) == pytest.approx((4.6, 3.78, 5.42))
    assert found.z == pytest.approx(-1.645)
    assert library.names[-1] == "clinic"
    assert "clinic" not in ReferenceLibrary().names


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("clinic", "GLI2022", 2, "already a set called gli2022"),
        ("clinic", "", 2, "set must be a name"),
        ("FVC", "TLC", 2, "index must be"),
        ("male,", "both,", 2, "sex must be"),
        ("male,", "male,martian", 2, "group must be"),
        ("18,70", "70,18", 2, "age_min must be below"),
        ("155,195", "1.55,1.95", 2, "within 50 to 250 cm"),
        ("0.05", "5.0", 2, "height in cm"),
        ("0.05", "nan", 2, "height_cm must be a number"),
        ("0.05", "0,05", 2, "16 cells"),
        ("-4.0", '"-4,000"', 2, "both points and commas"),
        ("-0.02", "", 2, "age must be a number, not blank"),
        ("0.82", "0.5", 2, "1.645 times"),
        ("0.82", "", 2, "1.645 times"),
        ("0.82,0.5", "820,500", 2, "has a margin of 820"),
        ("0.82", "-0.82", 2, "above zero"),
        (",1,verified", "", 2, "13 cells"),
        ("FVC", "FEV1_FVC", 2, "scale 0.01"),
        ("status", "weight_kg", 1, "Unknown column 'weight_kg'"),
        ("status", "age", 1, "comes twice"),
        ("margin", "notes", 1, "lacks margin"),
        (ROW, ROW + "\n" + ROW.replace("18,70", "60,80"), 4, "same ages"),
    ],
)
def test_a_fault_is_named_with_its_line(load, old, new, line, cause):
    with pytest.raises(ConfigurationError, match=f"clinic.csv, line {line}: .*{cause}"):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("content", "cause"), [("", "No header"), (HEADER, "no rows"), (b"PK\x03\x04", "workbook")]
)
def test_a_file_without_equations_is_refused(load, content, cause):
    with pytest.raises(ConfigurationError, match=cause):
        load(content)


def test_a_missing_file_and_a_set_in_two_files(load, tmp_path):
    with pytest.raises(ConfigurationError, match="Cannot be read"):
        ReferenceLibrary([tmp_path / "clinic.csv"])
    load(CLEAN)
    with pytest.raises(ConfigurationError, match="already a set"):
        ReferenceLibrary([tmp_path / "clinic.csv"] * 2)


def test_age_bands_and_groups(load):
    older = ROW.replace("18,70", "70,90").replace("-4.0", "-4.1")
    child = ROW.replace("18,70", "6,16")
    black = ROW.replace("male,", "male,Black").replace("-4.0", "-4.5")
    library = load(HEADER + older + ROW + child + black)
    assert fvc(library, [69, 70]).predicted == pytest.approx([3.62, 3.5])
    assert "6 to 16 and 18 to 90 years" in fvc(library, 17).reason
    assert fvc(library, ethnicity=["black", "white"]).predicted == pytest.approx([4.1, 4.6])


@pytest.mark.parametrize(("old", "new"), [("-0.02", "–0.02"), ("male", "male\xa0")])
def test_a_cell_spoilt_by_a_code_page_names_the_fix(load, old, new):
    with pytest.raises(ConfigurationError, match="save the file as UTF-8"):
        load((HEADER + ROW.replace(old, new)).encode("cp1252"))
