"""Every built-in equation against its paper's formula, worked here without the package's code.

`published/` holds the coefficients a second time, so that neither a changed table nor a changed
loader passes. Correct it from a paper, never from the shipped tables.
"""

from itertools import product
from math import exp, log
from pathlib import Path
from typing import NamedTuple

import pytest

from spirofhir.model.fields import choices_of
from spirofhir.model.terms import Ethnicity
from spirofhir.reference import predict
from spirofhir.reference.builtin import TITLES, built_in
from spirofhir.reference.equations import Polynomial
from spirofhir.reference.sets import Entry, ReferenceSet
from spirofhir.reference.words import group_key

Z_5TH_CENTILE = -1.645
# Both sides do the same sums in double precision; a coefficient's last digit matters far more.
TOLERANCE = 1e-9


class Pin(NamedTuple):
    reference: str
    index: str
    sex: str
    group: str | None
    age_years: float
    height_cm: float
    predicted: float
    lln: float | None


def published(name):
    """The rows of a table in `published/`, in which a dash is an empty cell."""
    lines = (Path(__file__).parent / "published" / f"{name}.txt").read_text().splitlines()
    columns, *rows = (line.split() for line in lines if not line.startswith("#"))
    return [dict(zip(columns, map(cell, row), strict=True)) for row in rows]


def cell(text):
    if text[0].isalpha():
        return text
    return None if text == "-" else float(text)


def rows_for(equation, rows):
    shared = [column for column in ("set", "index", "sex") if column in rows[0]]
    return [row for row in rows if all(row[column] == equation[column] for column in shared)]


def gli_pins():
    splines, groups = published("gli-splines"), published("gli2012-groups")
    # FEV0.75 has no splines, and covers ages 3 to 7.
    preschool = [{"age": age, "m": 0, "s": 0, "l": 0} for age in (3.5, 6.5)]
    for row in published("gli"):
        offsets = [{"group": None, "m": 0, "s": 0}]
        if row["set"] == "gli2012":
            offsets = [{"group": "caucasian", "m": 0, "s": 0}, *rows_for(row, groups)]
        for spline, offset in product(rows_for(row, splines) or preschool, offsets):
            age = spline["age"]
            height = 108 if age < 7 else 146 if age < 18 else 171
            ln_m = row["a0"] + row["a1"] * log(height) + row["a2"] * log(age) + row["a_age"] * age
            ln_s = row["p0"] + row["p1"] * log(age) + row["p_age"] * age
            m = exp(ln_m + offset["m"] + spline["m"])
            s = exp(ln_s + offset["s"] + spline["s"])
            skew = row["q0"] + row["q1"] * log(age) + spline["l"]
            lln = exp(log(m) + log(1 + Z_5TH_CENTILE * skew * s) / skew)
            yield Pin(row["set"], row["index"], row["sex"], offset["group"], age, height, m, lln)


def nhanes_pins():
    people = {"child": [(9, 134), (17.5, 166)], "adult": [(20.5, 173), (67, 162)]}
    for row in published("nhanes3"):
        for age, height in people[row["ages"]]:
            by_age = row["b0"] + row["b1"] * age + row["b2"] * age**2
            values = by_age + row["b3"] * height**2, by_age + row["b3_lln"] * height**2
            yield Pin("nhanes3", row["index"], row["sex"], row["group"], age, height, *values)
    for row in published("nhanes3-ratios"):
        for age, height in people["child"] + people["adult"]:
            values = [(row[intercept] + row["b1"] * age) / 100 for intercept in ("b0", "b0_lln")]
            yield Pin("nhanes3", row["index"], row["sex"], row["group"], age, height, *values)


def linear_pins():
    for row, (age, height) in product(published("linear"), [(31, 168), (58, 163)]):
        scale = 0.01 if row["index"] in ("fev1_vc", "fev1_fvc") else 1
        mean = row["by_height"] * height / 100 + row["by_age"] * age + row["constant"]
        lln = None if row["margin"] is None else (mean - row["margin"]) * scale
        yield Pin(
            row["set"], row["index"], row["sex"], row["group"], age, height, mean * scale, lln
        )


def national_pins(name):
    splines = published(f"{name}-splines")
    for row in published(name):
        for spline in rows_for(row, splines):
            age, height = spline["age"], 167
            ln_m = row["m0"] + row["m_ln_height"] * log(height) + row["m_ln_age"] * log(age)
            m = exp(ln_m + spline["m_spline"])
            s = exp(row["s0"] + row["s_ln_age"] * log(age) + spline["s_spline"])
            if name == "kainu2016":
                lln = m + Z_5TH_CENTILE * s
            else:
                skew = row["l0"] + row["l_ln_age"] * log(age) + spline["l_spline"]
                lln = exp(log(m) + log(1 + Z_5TH_CENTILE * skew * s) / skew)
            if lln > 0:
                yield Pin(name, row["index"], row["sex"], None, age, height, m, lln)


PINS = [*gli_pins(), *nhanes_pins(), *linear_pins()]
PINS += [*national_pins("jrs2014"), *national_pins("kainu2016")]


@pytest.mark.parametrize(("reference", "sex"), sorted({(pin.reference, pin.sex) for pin in PINS}))
def test_each_equation_gives_its_published_predicted_value_and_lln(reference, sex):
    for pin in [pin for pin in PINS if (pin.reference, pin.sex) == (reference, sex)]:
        subject = {"sex": sex, "height_cm": pin.height_cm, "ethnicity": pin.group}
        one = predict(reference, pin.index, age_years=pin.age_years, **subject, measured=pin.lln)
        many = predict(reference, pin.index, age_years=[pin.age_years], **subject)
        expected = pytest.approx((pin.predicted, pin.lln), abs=TOLERANCE)
        assert (one.predicted, one.lln) == expected, pin
        assert many.predicted[0] == pytest.approx(pin.predicted, abs=TOLERANCE), pin
        if pin.lln is not None:
            assert many.lln[0] == pytest.approx(pin.lln, abs=TOLERANCE), pin
            assert one.z == pytest.approx(Z_5TH_CENTILE), pin


@pytest.mark.parametrize("reference", TITLES)
def test_no_equation_lacks_a_pin(reference):
    assert unpinned(built_in(reference), [pin for pin in PINS if pin.reference == reference]) == []


def test_a_band_without_a_pin_is_found():
    def entry(group, *ages_years):
        equation = Polynomial(ages_years=ages_years, const=4, age=0, margin=1, scale=1)
        return Entry("fev1", "male", group, equation)

    bands = [entry(None, 18, 60), entry(None, 60, 90), entry("black", 18, 90)]
    at_60 = Pin("new", "fev1", "male", None, 60, 170, 4, 3)
    assert unpinned(ReferenceSet("new", "New", bands), [at_60]) == [
        ("fev1", "male", None, (18, 60)),
        ("fev1", "male", "black", (18, 90)),
    ]


def unpinned(source, pins):
    """The index, sex, group and ages of each equation that scores none of the pins."""
    left = {}
    # An equation that several groups share needs one pin, and is listed under the first.
    groups = [None, *sorted({group_key(word) for word in choices_of(Ethnicity)}, reverse=True)]
    for index, sex, group in product(sorted(source.indices), ("male", "female"), groups):
        for equation in equations(source, index, sex, group):
            left.setdefault((index, id(equation)), (index, sex, group, equation.ages_years))
    for pin in pins:
        bands = equations(source, pin.index, pin.sex, group_key(pin.group))
        # An age that two bands share belongs to the older.
        *_, used = (e for e in bands if e.ages_years[0] <= pin.age_years <= e.ages_years[1])
        left.pop((pin.index, id(used)), None)
    return list(left.values())


def equations(source, index, sex, group):
    bands = source.choose(index, sex, group)
    return () if isinstance(bands, str) else bands.equations
