"""Sets a reported value against its reference equation."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from spirofhir.analysis.grading.selection import Reported
from spirofhir.analysis.precision import percent, round_score, round_value
from spirofhir.analysis.subject import Subject
from spirofhir.model.result import IndexResult
from spirofhir.model.terms import INDEX_UNITS
from spirofhir.reference.equations import LIMIT_Z
from spirofhir.reference.library import ReferenceLibrary

_LLN_Z = -LIMIT_Z
_JUST_BELOW_LLN_Z = round(_LLN_Z - 0.001, 3)
# Besides a guideline's choice for the ratio, the only gaps that another set fills.
_FALLBACKS = {"vc": "gli2021", "ic": "gli2021"}
# Indices that some sets have and others lack, so that a reader may wonder.
_OFTEN_SCORED = {"fvc", "fev1", "fev1_fvc", "pef", "fef25_75", "fef75", "fev075", "fev075_fvc"}


@dataclass(frozen=True)
class Scorer:
    """Scores one patient's values against one reference set."""

    library: ReferenceLibrary
    reference: str
    subject: Subject
    ratio_fallback: str | None = None
    """The set that scores FEV1/FVC where `reference` has no equation for it."""

    def score(self, index: str, reported: Reported) -> IndexResult:
        """Adds the predicted value, limits and z-score to a value, or why there are none."""
        value, status, source = reported
        name, unscored = _source_of(self.library, self.reference, self.ratio_fallback, index)
        return IndexResult(
            value=value,
            unit=INDEX_UNITS[index],
            maneuver=source.measured.number if source else None,
            status=status,
            **(self._against(name, index, value) if name else unscored),
        )

    def _against(self, name: str, index: str, value: float) -> dict[str, Any]:
        subject = self.subject
        found = self.library.predict(
            name,
            index,
            sex=subject.sex,
            age_years=subject.age_years,
            height_cm=subject.height_cm,
            ethnicity=subject.ethnicity,
            measured=value,
        )
        if found.predicted is None or (predicted := round_value(index, found.predicted)) <= 0:
            return {"reason": found.reason}
        fields = {
            "reference": name,
            "reason": found.reason,
            "predicted": predicted,
            "percent_predicted": percent(value, found.predicted),
            "uln": None if found.uln is None else round_value(index, found.uln),
        }
        if found.lln is not None:
            lln = round_value(index, found.lln)
            z = None if found.z is None else _on_its_side(found.z, low=value < lln)
            fields |= {"lln": lln, "low": value < lln, "z": z}
        return fields


@lru_cache(maxsize=1024)
def _source_of(
    library: ReferenceLibrary, reference: str, ratio_fallback: str | None, index: str
) -> tuple[str | None, dict[str, Any]]:
    """The set that has an equation for an index, or else what a Result says in its place."""
    if library.covers(reference, index):
        return reference, {}
    if fallback := ratio_fallback if index == "fev1_fvc" else _FALLBACKS.get(index):
        return fallback, {}
    found = library.predict(reference, index, sex=None, age_years=None, height_cm=None)
    return None, {"reason": found.reason} if index in _OFTEN_SCORED else {}


def _on_its_side(z: float, *, low: bool) -> float:
    """Within half a milliliter of the LLN, rounding could put z on the other side of -1.645."""
    return min(round_score(z), _JUST_BELOW_LLN_Z) if low else max(round_score(z), _LLN_Z)
