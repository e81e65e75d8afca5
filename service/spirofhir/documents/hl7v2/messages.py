"""Decides which messages bring a receiver from what it holds to a report's new version."""

from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from spirofhir.documents import wording
from spirofhir.documents.hl7v2.mdm import cancellation, mdm
from spirofhir.documents.hl7v2.oru import groups_in, observation_groups, oru
from spirofhir.documents.hl7v2.profile import DEFAULT_PROFILE, Hl7Profile, Receiver
from spirofhir.documents.issuer import Issuer
from spirofhir.model.order_facts import filler_number_of, placer_number_of
from spirofhir.model.patient import Identifier
from spirofhir.model.result import Result

_MISFILED = "Filed under a wrong number"


class Sent(NamedTuple):
    """An earlier version that a receiver may hold."""

    result: Result
    acknowledged: bool
    """False if it was tried and not accepted. It may have arrived all the same."""
    withdrawal_only: bool = False
    """It was not sent itself, and only withdrew the report from other charts."""


class Message(NamedTuple):
    """One message to send."""

    body: bytes
    may_be_refused: bool = False
    """It withdraws what the receiver may not know: never accepted, or under a retired number."""


def render_oru(
    result: Result,
    issuer: Issuer,
    *,
    pdf: bytes | Future[bytes],
    profile: Hl7Profile = DEFAULT_PROFILE,
    previous: bytes | None = None,
) -> bytes:
    """Writes a report in full as a v2.5.1 ORU^R01 message, in UTF-8.

    Given the `previous` version's message, it deletes the observations that are gone.
    """
    return oru(Receiver(issuer, profile), result, pdf, groups_in(previous or b""))


def chart_of(result: Result) -> tuple[Identifier | None, str | None, str]:
    """Gives what a receiver files a report under: the patient, and the order's two numbers."""
    placer = placer_number_of(result)
    filler = filler_number_of(result)
    return result.patient.identifier, placer.value if placer else None, filler.value


def messages_for(
    to: Receiver,
    result: Result,
    pdf: bytes,
    earlier: Sequence[Sent] = (),
    *,
    withdrawal_only: bool = False,
    aliases: Collection[Identifier] = (),
) -> list[Message]:
    """Writes a version's messages, in the order to send them. Raises UnencodableError.

    `earlier` is oldest first. Whatever lies under another patient or order number is withdrawn
    before the version itself goes out. A receiver may no longer know the patient's `aliases`.
    """
    runs, chart = _open_runs(earlier), chart_of(result)
    here = [sent for run in runs if chart_of(run[0].result) == chart for sent in run]
    messages = [
        Message(message.body, True) if run[0].result.patient.identifier in aliases else message
        for run in runs
        if chart_of(run[0].result) != chart
        for message in _withdrawals(to, run, result, _MISFILED)
    ]
    if withdrawal_only:
        return messages
    if to.content != "document":
        held = (group for sent in here for group in observation_groups(to, sent.result))
        return [*messages, Message(oru(to, result, pdf, held))]
    if result.status == "entered-in-error":
        reason = wording.REPORT_STATUS_LABELS[result.status]
        return [*messages, *_withdrawals(to, here, result, reason)]
    current = _from_last_accepted(here)
    parent = next((sent.result for sent in current if sent.acknowledged), None)
    unsure = [sent for sent in current if not sent.acknowledged]
    messages += _withdrawals(to, unsure, result, "Replaced by a later version")
    return [*messages, Message(mdm(to, result, pdf, parent))]


def _open_runs(earlier: Sequence[Sent]) -> list[list[Sent]]:
    """Consecutive versions on one chart. An accepted version closed the runs before its own."""
    runs: list[list[Sent]] = []
    for _, group in groupby(earlier, lambda sent: chart_of(sent.result)):
        run = list(group)
        if any(sent.acknowledged for sent in run):
            chart = chart_of(run[0].result)
            run = [s for old in runs for s in old if chart_of(s.result) == chart] + run
            runs.clear()
        if sent_in_full := [sent for sent in run if not sent.withdrawal_only]:
            runs.append(sent_in_full)
    return runs


def _from_last_accepted(run: Sequence[Sent]) -> Sequence[Sent]:
    return run[max((n for n, sent in enumerate(run) if sent.acknowledged), default=0) :]


def _outdated_at(held: Result, by: Result) -> datetime:
    """The same whichever later version asks, so that a repeated withdrawal keeps its MSH-10."""
    return next((one.at for one in by.history if one.version > held.version), by.issued_at)


def _withdrawals(to: Receiver, run: Sequence[Sent], by: Result, reason: str) -> Iterator[Message]:
    """They repeat what was sent, and show nothing of the patient whom the report now names."""
    if to.content == "document":
        for sent in _from_last_accepted(run):
            body = cancellation(to, sent.result, _outdated_at(sent.result, by), reason)
            yield Message(body, may_be_refused=not sent.acknowledged)
        return
    update = {"status": "entered-in-error", "issued_at": _outdated_at(run[-1].result, by)}
    held = (group for sent in run for group in observation_groups(to, sent.result))
    note = f"{reason}: disregard this report."
    body = oru(to, run[-1].result.model_copy(update=update), None, held, note)
    yield Message(body, may_be_refused=not any(sent.acknowledged for sent in run))
