"""Adds reference values and an interpretation to a table of people, many rows at a time."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import cast

import numpy as np

from spirofhir.analysis.best_values import INDICES, conclude_many, implausible, rounded
from spirofhir.analysis.guidelines import Guideline
from spirofhir.analysis.precision import PLACES
from spirofhir.analysis.warnings.values import HIGHEST_LIKELY_Z
from spirofhir.intake.column_roles import IGNORE, quoted, way_out
from spirofhir.intake.people import People, Rows
from spirofhir.intake.people_columns import looks_measured
from spirofhir.model.errors import InputError
from spirofhir.model.terms import INDEX_UNITS, RATIOS
from spirofhir.model.trace import Samples
from spirofhir.reference import ReferenceLibrary
from spirofhir.reference.scoring import LARGEST
from spirofhir.reference.subjects import Many
from spirofhir.reference.words import index_key
from spirofhir.tables.bulk_csv import Numbers
from spirofhir.tables.words import Mask, Words
from spirofhir.workflow.people_tables.impossible_values import blank_impossible_values, ratio_of
from spirofhir.workflow.people_tables.pattern_reasons import (
    missing_values,
    other_side,
    rival_values,
)
from spirofhir.workflow.people_tables.predictions import EACH_ROWS_OWN, Predictions, reasons_of
from spirofhir.workflow.people_tables.reasons import count_first_reasons, reasons_by_row
from spirofhir.workflow.people_tables.summary import COUNTED_COLUMNS, Summary

# Each field of a Prediction, and its decimal places.
_OF_THE_PERSON = {"predicted": 4, "lln": 4, "uln": 4}
_OF_THE_VALUE = {"z": 3, "percent_predicted": 2}
_SCORE = re.compile(rf".+(?<!_of)_({'|'.join(_OF_THE_PERSON | _OF_THE_VALUE)})")
# Goes before the later scores, or the interpretation's columns, if the table has one's name.
_APART = "spirofhir_"
_VOLUMES = ("fev1", "fvc", "fev6")
_NOBODY = "The row has no age, height or measured value."

NewColumns = dict[str, Numbers | Words]
Reasons = list[tuple[Mask, str]]


def indices_named(words: Iterable[str]) -> list[str]:
    """Our keys for indices, of which one text may list several. Unknown words stay."""
    single = (word for each in words for word in each.replace(",", " ").split())
    return list(dict.fromkeys(index_key(word) or word for word in single))


class TableScorer:
    """Works out the new columns of a table of people. Raises InputError if it cannot."""

    def __init__(
        self,
        people: People,
        library: ReferenceLibrary,
        guideline: Guideline,
        reference: str,
        indices: list[str],
        prefix: str,
    ) -> None:
        self._people, self._library, self._guideline = people, library, guideline
        self._reference = reference.strip().lower()
        for index in indices or INDICES:
            library.covers(reference, index)
        keys = {column.key for column in people.columns}
        measured = [column.name for column in people.columns if column.name in INDEX_UNITS]
        usual = [EACH_ROWS_OWN] if "index" in keys else [*INDICES, *measured]
        wanted = list(dict.fromkeys(indices or usual))
        bare = [
            column.name for column in people.columns if column.bare and column.name in INDEX_UNITS
        ]
        # Programs read by position, so only what release 0.1.0 scored stands before `reason`.
        self._leading = (
            wanted if indices or "index" in keys else [*dict.fromkeys([*INDICES, *bare])]
        )
        if len(wanted) == 1 and "index" not in keys and "measured" in keys:
            sources = {wanted[0]: _sources(wanted[0], keys) or {"": ("measured",)}}
        else:
            sources = {index: _sources(index, keys) for index in wanted}
        # By index and then by the prefix of a phase: the keys of the numbers that give its value.
        self._sources = {index: found or {"": ()} for index, found in sources.items()}
        self._keys, self._phases = keys, _interpreted_phases(keys)
        used = {key for found in sources.values() for parts in found.values() for key in parts}
        self._has_values = bool(used)
        interpreted = {start + index for start in self._phases.values() for index in _VOLUMES}
        self.unread = self._unread_headings(used | interpreted)
        """The headings of the columns that are kept, but play no part in the scores."""
        if not used:
            self._check_none_was_meant(has_indices=bool(indices))
        columns, _ = self.score(people.read(lambda _: [], 0))
        self.headings = self._headings(list(columns), prefix)
        """The heading of each new column, by its key."""
        self.number_headings = [
            h for k, h in self.headings.items() if isinstance(columns[k], Numbers)
        ]

    def _unread_headings(self, used: set[str]) -> list[str]:
        people = self._people
        values = {*INDEX_UNITS, "measured"}
        read = {c.position for c in people.columns if c.key in used or c.name not in values}
        read.update(people.ignored)
        return [h.strip() for n, h in enumerate(people.header) if n not in read and h.strip()]

    def _check_none_was_meant(self, *, has_indices: bool) -> None:
        # Measurements that --index leaves out were understood, and are not wanted.
        known = {self._people.header[c.position].strip() for c in self._people.columns}
        meant = [h for h in self.unread if looks_measured(h) and not (has_indices and h in known)]
        if meant:
            raise InputError(
                f"No measurement would be scored. These columns look like measurements, but are"
                f" not understood: {', '.join(map(quoted, meant))}. For each,"
                f" {way_out(meant[0], 'fev1', 'post_fvc_ml', IGNORE)}, or the like",
                path="header",
            )

    def _headings(self, keys: list[str], prefix: str) -> dict[str, str]:
        taken = {heading.strip().lower() for heading in self._people.header}
        headings = {key: prefix + key for key in keys}
        later = keys[keys.index("reason") + 1 :]
        scores = [key for key in later if _SCORE.fullmatch(key)]
        # A study's own column `severity` or `post_fev1_z` is common, and must not stop the run.
        for group in (scores, later[len(scores) :]):
            if any(headings[key].lower() in taken for key in group):
                headings |= {key: prefix + _APART + key for key in group}
        if clashes := [heading for heading in headings.values() if heading.lower() in taken]:
            raise InputError(f"The table has a column {clashes[0]} already", path="--prefix")
        return headings

    def score(self, rows: Rows) -> tuple[NewColumns, Summary]:
        """The new columns of some rows, by their keys in `headings`, and their counts."""
        named = rows.words.get("reference") or Words(("",), np.zeros(rows.count, np.intp))
        sets = named.mapped(lambda name: name.lower() or self._reference)
        predictions = Predictions(self._library, rows, sets)
        # Such as a footer or a row of units.
        nobody = np.logical_and.reduce([np.isnan(each) for each in rows.numbers.values()])
        impossible = [*rows.doubts, *blank_impossible_values(rows.numbers)]
        reasons = list(impossible)
        columns, scored = self._scores(rows, predictions, reasons)
        # An unread ethnicity matters only where it may have cost the predicted values.
        unpredicted = np.isnan(cast("Numbers", next(iter(columns.values()))).values)
        reasons[:0] = [(coded & unpredicted, reason) for coded, reason in rows.ethnicity_faults]
        doubted = _any([*impossible, *rows.faults], rows.count)
        interpretation = (
            self._interpret(rows, predictions, doubted, reasons) if self._phases else {}
        )
        # What follows from an unreadable cell would only hide the cause.
        readable = ~_any(rows.faults, rows.count)
        reasons = [(chosen & readable & ~nobody, reason) for chosen, reason in reasons]
        reasons[:0] = [*rows.faults, (nobody & readable, _NOBODY)]
        for key, each in interpretation.items():
            if isinstance(each, Words) and nobody.any():
                interpretation[key] = each.only(~nobody)
        why = reasons_by_row(reasons, rows.count)
        leading = {key: columns[key] for key in _score_keys(self._leading)}
        columns = {**leading, "reference_set": sets, "reason": why} | columns | interpretation
        words = {
            (name, word): count
            for name in COUNTED_COLUMNS
            if isinstance(column := columns.get(name), Words)
            for word, count in column.counts().items()
        }
        with_reason = rows.count - why.counts().get("", 0)
        return columns, Summary(
            rows.count, with_reason, count_first_reasons(reasons, ~scored), Counter(words)
        )

    def _scores(
        self, rows: Rows, predictions: Predictions, reasons: Reasons
    ) -> tuple[NewColumns, Mask]:
        """The columns of each index, and the rows that got any score."""
        columns: NewColumns = {}
        scored = np.zeros(rows.count, dtype=bool)
        for index, phases in self._sources.items():
            for phase, parts in phases.items():
                found = predictions.predict(
                    index, _measured(rows, parts), rows.numbers["age_years"]
                )
                for start, fields in (("", _OF_THE_PERSON), (phase, _OF_THE_VALUE)):
                    for field, places in fields.items():
                        if (key := f"{start}{index}_{field}".lstrip("_")) not in columns:
                            columns[key] = Numbers(rounded(getattr(found, field), places), places)
                name = parts[0] if len(parts) == 1 else index
                reasons += reasons_of(found)
                reasons.append((found.z > HIGHEST_LIKELY_Z, implausible(name, "high")))
                scored |= ~np.isnan(
                    found.percent_predicted if self._has_values else found.predicted
                )
            if index in self._leading and "" not in phases:
                # As with `pattern`, a name without a phase is of the pre phase.
                for field, places in _OF_THE_VALUE.items():
                    blank = Numbers(np.full(rows.count, np.nan), places)
                    columns[f"{index}_{field}"] = columns.get(f"pre_{index}_{field}", blank)
        return columns, scored

    def _interpret(
        self, rows: Rows, predictions: Predictions, doubted: Mask, reasons: Reasons
    ) -> NewColumns:
        age_years = rounded(rows.numbers["age_years"], PLACES)
        phases = {}
        reasons += (rivals := list(rival_values(rows.numbers)))
        unclear = _any(rivals, rows.count)
        for phase, start in self._phases.items():
            values = {
                index: _measured(rows, _sources(index, self._keys).get(start, ()))
                for index in (*INDICES, *["fev6"] * (start + "fev6" in self._keys))
            }
            # Scoring lets rounding pass, but a report refuses this.
            over = rounded(values["fev1"], PLACES) > rounded(values["fvc"], PLACES)
            over &= values["fev1"] <= LARGEST["L"]
            reasons.append((over, f"{start}fev1 cannot exceed {start}fvc."))
            over = over | (unclear & (phase == "pre"))
            doubted = doubted | over
            for index, value in values.items():
                impossible = (value <= 0) | (value > LARGEST[INDEX_UNITS[index]])
                doubted = doubted | impossible
                values[index] = np.where(over | impossible, np.nan, value)
                if index not in self._sources:
                    reasons.append((impossible, f"{start}{index} is out of range: check its unit."))
            phases[phase] = values

        def predict(index: str, measured: Samples) -> Many:
            fallback = self._guideline.ratio_fallback if index == "fev1_fvc" else None
            return predictions.predict(index, measured, age_years, fallback)

        outside = predictions.outside_heights(age_years)
        height_cm = rows.numbers["height_cm"]
        found = conclude_many(
            phases, age_years, height_cm, predict, self._guideline, doubted | outside
        )
        reasons += found.doubts
        reasons.append((outside, "The height lies outside those that the set was drawn from."))
        for phase, start in self._phases.items():
            if start + "fev1_fvc" in self._keys:
                reasons.append(other_side(start, phases[phase], predict))
            on_fev6, unread = found.on_fev6[phase], found.patterns[phase].are("not_interpretable")
            reasons += missing_values(start, phases[phase], unread & ~on_fev6 & ~doubted)
            reasons.append(
                (on_fev6 & ~unread, f"Without {start}fvc, the pattern rests on FEV1/FEV6.")
            )
            reasons.append(
                (
                    on_fev6 & predictions.without("fev1_fev6"),
                    f"Without {start}fvc, a pattern needs a set with FEV1/FEV6, such as nhanes3.",
                )
            )
            if unread.any():
                unread &= ~_any(reasons, rows.count)
                reasons.append((unread, "The set lacks a limit of normal that the pattern needs."))
        columns: NewColumns = {}
        for phase in phases:
            start = "post_" if phase == "post" else ""
            columns[f"{start}pattern"] = found.patterns[phase]
            columns[f"{start}severity"] = found.severities[phase]
        columns["flag"] = found.flag
        if found.changes:
            columns["bronchodilator_response"] = found.response
            columns |= {key: Numbers(values, PLACES) for key, values in found.changes.items()}
        if "post" in phases:
            columns["gold_grade"] = Numbers(found.gold_grade, 0)
        return columns


def _score_keys(indices: list[str]) -> list[str]:
    fields = _OF_THE_PERSON | _OF_THE_VALUE
    return [f"{index}_{field}".lstrip("_") for index in indices for field in fields]


def _any(reasons: Reasons, count: int) -> Mask:
    found: Mask = np.logical_or.reduce([np.zeros(count, bool), *(rows for rows, _ in reasons)])
    return found


def _interpreted_phases(keys: set[str]) -> dict[str, str]:
    """For each phase that can be concluded on, what the keys of its numbers start with."""
    volumes = {
        start: {start + "fev1", start + ("fvc" if start + "fvc" in keys else "fev6")} & keys
        for start in ("pre_", "", "post_")
    }
    starts = {"pre": max(("pre_", ""), key=lambda start: len(volumes[start])), "post": "post_"}
    phases = {phase: start for phase, start in starts.items() if volumes[start]}
    return phases if sum(len(volumes[start]) for start in phases.values()) > 1 else {}


def _sources(index: str, keys: set[str]) -> dict[str, tuple[str, ...]]:
    """For each phase that the table has: the index's own column, or else those of its ratio."""
    found = {}
    for phase in ("", "pre_", "post_"):
        for names in ((index or "measured",), RATIOS.get(index, ())):
            parts = tuple(phase + name for name in names)
            if parts and keys.issuperset(parts):
                found[phase] = parts
                break
    return found


def _measured(rows: Rows, parts: tuple[str, ...]) -> Samples:
    if not parts:
        return np.full(rows.count, np.nan)
    top, *bottom = (rows.numbers[key] for key in parts)
    return ratio_of(top, bottom[0]) if bottom else top
