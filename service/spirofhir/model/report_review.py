"""What a reviewer asks for. Each request makes a new version of a report."""

from typing import Any

from pydantic import Field

from spirofhir.model.fields import Input, OptionalLine, OptionalText, Text, empty_list
from spirofhir.model.maneuver import Verdicts
from spirofhir.model.session import MOST_MANEUVERS, Options, Reading


class Signing(Input):
    """A request to sign a report's latest version."""

    by: OptionalLine = None
    """Who acts. Needed while the service has no keys; after that it is always the caller."""


class Retraction(Signing):
    """A request to withdraw a report as entered in error."""

    reason: Text
    """Why. It is kept in the report's history."""


class ManeuverChange(Verdicts):
    """A reviewer's verdicts on one maneuver."""

    number: int = Field(ge=1, le=MOST_MANEUVERS)
    """Which maneuver, counted from 1 as sent."""
    clear: bool = False
    """Drops the earlier override first, which gives the verdict back to the software."""


class Amendment(Retraction):
    """A request to correct a report. A reason alone recomputes it, with its device's state."""

    maneuvers: list[ManeuverChange] = empty_list(max_length=MOST_MANEUVERS)
    """The maneuvers to overrule."""
    patient: dict[str, Any] = {}
    """The fields of `patient` to correct; null removes one."""
    order: dict[str, Any] | None = None
    """The fields of `order` to replace; null removes one, or the whole order."""
    encounter: dict[str, Any] | None = None
    """The fields of `encounter` to replace; null removes one, or the whole visit."""
    order_number: OptionalLine = None
    """Corrects the placer number, which keeps its namespace; null removes it."""
    referrer: OptionalLine = None
    """Replaces the ordering provider with this text; null removes them."""
    interpretation: Reading | None = None
    """Null returns to the software's text."""
    comments: OptionalText = None
    """Replaces the comments; null removes them."""
    options: Options | None = None
    """The options named here replace the report's."""
