"""The built-in reference sets together with a site's own."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from spirofhir.model.errors import InputError
from spirofhir.model.terms import INDEX_UNITS
from spirofhir.reference.builtin import TITLES, built_in
from spirofhir.reference.linear import read_linear_sets
from spirofhir.reference.lms import holds_lms, read_lms_sets
from spirofhir.reference.sets import ReferenceSet
from spirofhir.reference.subjects import Many, One, outside_heights, predict_many, predict_one
from spirofhir.reference.words import group_key, index_key, sex_key

# The sets of release 0.1.0. This list never grows: a site may have used a later set's name before
# it was built in, and then keeps its own equations.
_RESERVED_NAMES = (
    "gli2022",
    "gli2012",
    "gli2021",
    "nhanes3",
    "ecsc1993",
    "louw1996",
    "mokoetle1994",
)


class ReferenceLibrary:
    """Gives reference values from the built-in sets, and from a site's own.

    `site_files` are CSVs of linear or LMS equations. A wrong one raises ConfigurationError.
    """

    def __init__(self, site_files: Iterable[str | PathLike[str]] = ()) -> None:
        if isinstance(site_files, str | PathLike):
            site_files = [site_files]
        self._site: dict[str, ReferenceSet] = {}
        for path in map(Path, site_files):
            read = read_lms_sets if holds_lms(path) else read_linear_sets
            taken = (*_RESERVED_NAMES, *self._site)
            for name, entries in read(path, taken=taken).items():
                self._site[name] = ReferenceSet(name, f"{name} (the site's own equations)", entries)

    @property
    def names(self) -> tuple[str, ...]:
        """The keys of all the sets, such as gli2022."""
        return tuple({**TITLES, **self._site})

    def title(self, name: str) -> str:
        """What a report calls the set."""
        return self._set(name).title

    def covers(self, name: str, index: str) -> bool:
        """Whether the set has an equation for the index, for anyone."""
        return _index(index) in self._set(name).indices

    @overload
    def predict(  # type: ignore[overload-overlap]
        self,
        reference: str,
        index: str,
        *,
        sex: str | None,
        age_years: float | None,
        height_cm: float | None,
        ethnicity: str | None = None,
        measured: float | None = None,
    ) -> One: ...

    @overload
    def predict(
        self,
        reference: str,
        index: str,
        *,
        sex: object,
        age_years: object,
        height_cm: object,
        ethnicity: object = None,
        measured: object = None,
    ) -> Many: ...

    def predict(
        self,
        reference: str,
        index: str,
        *,
        sex: Any,
        age_years: Any,
        height_cm: Any,
        ethnicity: Any = None,
        measured: Any = None,
    ) -> One | Many:
        """Reference values in L and L/s, with ratios as fractions.

        If any keyword is a list or an array, so is every field of the answer. A subject whom the
        set does not cover gets no values and a reason. An unknown set or index raises InputError.
        """
        numbers = {"age_years": age_years, "height_cm": height_cm, "measured": measured}
        for given in (age_years, height_cm, measured, sex, ethnicity):
            if hasattr(given, "__len__") and not isinstance(given, str):
                return predict_many(self._set(reference), _index(index), sex, ethnicity, numbers)
        return predict_one(self._set(reference), _index(index), sex, ethnicity, numbers)

    def height_warning(
        self,
        name: str,
        *,
        sex: str | None,
        age_years: float | None,
        height_cm: float | None,
        ethnicity: str | None = None,
    ) -> str | None:
        """Says so if the set scores this subject, but studied nobody of their height."""
        source = self._set(name)
        if age_years is None or height_cm is None:
            return None
        for index in sorted(source.indices):
            bands = source.choose(index, sex_key(sex), group_key(ethnicity))
            equations = () if isinstance(bands, str) else bands.equations
            held = [e for e in equations if e.ages_years[0] <= age_years <= e.ages_years[1]]
            heights_cm = held[-1].heights_cm if held else None
            if heights_cm and not heights_cm[0] <= height_cm <= heights_cm[1]:
                return (
                    f"The height lies outside the {heights_cm[0]:g} to {heights_cm[1]:g} cm that"
                    f" {source.name} was drawn from, so its reference values are less certain."
                )
        return None

    def outside_heights(
        self, name: str, *, sex: Any, age_years: Any, height_cm: Any, ethnicity: Any = None
    ) -> NDArray[np.bool_]:
        """For arrays of subjects: those whom `height_warning` would warn of."""
        return outside_heights(self._set(name), sex, ethnicity, age_years, height_cm)

    def _set(self, name: str) -> ReferenceSet:
        key = name.strip().lower() if isinstance(name, str) else None
        if key in self._site:
            return self._site[key]
        if key in TITLES:
            return built_in(key)
        raise InputError(
            f"Unknown reference set: use one of {', '.join(self.names)}", path="reference"
        )


def _index(word: str) -> str:
    if key := index_key(word):
        return key
    raise InputError(f"Unknown index: use one of {', '.join(INDEX_UNITS)}", path="index")
