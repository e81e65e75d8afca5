"""Glottic closure and an obstructed mouthpiece: flow that drops in a step, and stays down.

Emptying lungs slow over tenths of a second, even a small child's. Only a valve is quicker.
"""

from collections.abc import Iterator
from typing import NamedTuple

from spirofhir.analysis.artifacts.ending import END_PEF_SHARE, has_emptied
from spirofhir.analysis.artifacts.flow_shape import dip_depths, runs
from spirofhir.analysis.artifacts.messages import suspected
from spirofhir.analysis.artifacts.resampled import (
    FLOW_TICKS,
    SMOOTH_TICKS,
    TICK_S,
    ResampledCurve,
    ticks,
)
from spirofhir.analysis.sampling import highest, last, noise
from spirofhir.model.result import Finding

# A step's sharpness is the share of its fall that lies between the spans on either side of it:
# 1 if it is instant, 0.5 if it takes two spans, and at most 0.41 on any even slope.
_SHARPNESS = 0.5
# The flow that a step cuts off must stand this far clear of the noise.
_NOISE_MARGIN = 6
# Many good maneuvers end from a trickle or a puff, so this flow must have lasted this long.
_CLOSURE_L_S = 0.25
_FLOWING_S = 0.6
# A closure that shows only over a longer span must cut off more.
_GRADUAL_CLOSURE_L_S = 0.42
# From this flow on, a closure need not be held for long before the next breath.
_STRONG_L_S = 0.6
_BRIEFLY_SHUT_S = 0.1
# A child's flow plunges to its end. Where flow was already falling to this share in 100 ms, a
# closure must be this much sharper, and by a margin of the noise.
_STEEP_END_SHARE = 0.78
_STEEP_END_SHARPNESS = 0.53
_STEEP_END_NOISE_MARGIN = 3
# A fall to this share of the flow is worth a closer look.
_DROP_SHARE = 0.3
# The step must leave no more than this share of the flow, or it is a tremor in a fading maneuver.
_RESIDUAL_SHARE = 0.12
# Flow must then stay this near zero, in L/s or as a share of what it was, for this long.
_SHUT_L_S = 0.03
_SHUT_SHARE = 0.05
_SHUT_S = 0.3
# If no more than this comes out afterwards, the closure ended the maneuver.
_AFTER_CLOSURE_L = 0.075
# A pause after the first second that the maneuver recovers from costs no volume, unless it is long.
# Half as long will do if a strong flow was cut off sharply.
_FIRST_SECOND_S = 1.0
_LATE_PAUSE_S = 1.0
_STRONG_LATE_PAUSE_S = 0.5

# An obstruction takes at least this much, and leaves this share of the flow for this long.
_OBSTRUCTION_L_S = 0.4
_OBSTRUCTION_LEAVES = (0.12, 0.68)
_OBSTRUCTION_S = 0.2
# After that time flow may have faded, but only to this share of its lower level.
_GOES_ON_SHARE = 0.33
# Flow that picks up by this share of the step, this near to it, was eased and not blocked.
_EASED_SHARE = 0.3
_EASED_S = 0.3
# In severe obstruction the airways themselves collapse in a step, straight after the peak.
_COLLAPSE_S = 0.15


class _Step(NamedTuple):
    tick: int
    settled: int
    """Where the step is over."""
    sharpness: float
    earlier_l_s: float
    before_l_s: float
    after_l_s: float
    later_l_s: float

    @property
    def fading(self) -> float:
        """The share of the flow that was left from one side to the next, before the step."""
        return self.before_l_s / self.earlier_l_s if self.earlier_l_s > self.before_l_s > 0 else 1


class Closure(NamedTuple):
    """A glottic closure, and where it ended the maneuver if it did."""

    finding: Finding
    final_sample: int | None
    """Where the maneuver ended, unless it went on afterwards."""

    def explains(self, other: Finding) -> bool:
        """Whether the other finding is the same break in the flow."""
        return abs((other.at_s or 0) - (self.finding.at_s or 0)) <= _SHUT_S / 2


def glottic_closure(curve: ResampledCurve, *, repeated: bool = False) -> Closure | None:
    """Finds flow that stops at once. `repeated` says that other maneuvers reach the same FVC."""
    shutting = [step for drop in _drops(curve) if (step := _closing_step(curve, *drop))]
    if shutting and _is_natural_end(curve, shutting[-1], repeated):
        shutting.pop()
    if not shutting:
        return None
    # The first sets the statuses, and the last says where the maneuver ended.
    at_s, flow_l_s = curve.time_of(shutting[0].tick), shutting[0].before_l_s
    finding = suspected("glottic_closure", at_s, flow_l_s, "a flow of {size} stops at once")
    shut = shutting[-1].settled
    return Closure(finding, curve.sample_at(shut) if _is_final(curve, shut) else None)


def obstructed_mouthpiece(curve: ResampledCurve) -> Finding | None:
    """Finds flow that steps down and goes on at the lower level."""
    forced, (least, most) = curve.forced, _OBSTRUCTION_LEAVES
    least_l_s = max(_OBSTRUCTION_L_S, _NOISE_MARGIN * curve.noise_l_s)
    begin = curve.tick_at(forced.time_of(forced.peak) + _COLLAPSE_S)
    for start, end in _sudden_falls(curve, begin, least_l_s):
        step = _sharp_step(curve, start, end, FLOW_TICKS, curve.noise_l_s / 2)
        if step is None:
            continue
        # Tremor makes steps too, but from a crest or into a trough.
        before_l_s = min(step.earlier_l_s, step.before_l_s)
        held = step.settled + ticks(_OBSTRUCTION_S)
        still_l_s = curve.mean_flow(held, held + SMOOTH_TICKS)
        after_l_s = max(step.after_l_s, step.later_l_s, curve.mean_flow(step.settled, held))
        if (
            before_l_s - after_l_s >= least_l_s
            # Flow that was fading anyway must fall so much further.
            and least * before_l_s <= after_l_s <= most * step.fading * before_l_s
            and still_l_s >= _GOES_ON_SHARE * after_l_s
            and not _rebounds(curve, step)
        ):
            seen = "flow drops at once by {size}, and goes on at the lower level"
            at_s = curve.time_of(step.tick)
            return suspected("obstructed_mouthpiece", at_s, before_l_s - after_l_s, seen)
    return None


def _rebounds(curve: ResampledCurve, step: _Step) -> bool:
    """Whether flow sags and picks up around the step, as it does when effort wavers."""
    reach = ticks(_EASED_S)
    flow = curve.smooth_l_s[max(step.tick - reach, 0) : step.tick + reach]
    return highest(dip_depths(flow)) >= _EASED_SHARE * (step.before_l_s - step.after_l_s)


def _sudden_falls(curve: ResampledCurve, begin: int, least_l_s: float) -> Iterator[tuple[int, int]]:
    """The stretches of ticks, from `begin`, that could hold the step of an obstruction."""
    span = FLOW_TICKS
    end = (last(curve.smooth_l_s >= least_l_s) or 0) + 3 * SMOOTH_TICKS
    flow = curve.flow_l_s[max(begin - 2 * span, 0) : end]
    falls = (flow[span : -2 * span] - flow[2 * span : -span]) * (_blur(curve) / _SHARPNESS)
    whole = flow[: -3 * span] - flow[3 * span :]
    for entry, leave in runs((falls >= whole) & (whole >= least_l_s)):
        yield begin + entry, begin + leave


def _drops(curve: ResampledCurve) -> Iterator[tuple[int, int]]:
    """The stretches of ticks across which a lasting flow all but stops."""
    lag, volume, span = SMOOTH_TICKS + FLOW_TICKS, curve.volume_l, ticks(_FLOWING_S / 2)
    flowed = last(volume[span:] - volume[:-span] >= _CLOSURE_L_S * span * TICK_S) or 0
    flow = curve.smooth_l_s[: flowed + span + lag]
    middle = SMOOTH_TICKS + FLOW_TICKS // 2
    before, after = flow[:-lag], flow[lag:]
    for entry, leave in runs((after <= _DROP_SHARE * before) & (before >= _CLOSURE_L_S)):
        yield entry + middle - FLOW_TICKS, leave + middle + FLOW_TICKS


def _blur(curve: ResampledCurve) -> float:
    """Sampled slowly, even an instant step is spread over the time between two samples."""
    return 1 + max(curve.forced.signal.sample_interval_s / TICK_S - 1, 0) / FLOW_TICKS / 3


def _sharp_step(
    curve: ResampledCurve, start: int, end: int, span: int, noise_l_s: float = 0
) -> _Step | None:
    """The steepest fall between two ticks, if it is a step when seen over `span` ticks."""
    volume, side = curve.volume_l, span * 5 // 4
    start, end = max(start, span), min(end, volume.size - span - side)
    if end <= start:
        return None
    bends = (
        2 * volume[start:end]
        - volume[start - span : end - span]
        - volume[start + span : end + span]
    )
    tick = start + int(bends.argmax())
    fall_l_s = bends.item(tick - start) / (span * TICK_S) * _blur(curve) - noise_l_s
    starts = (tick - span - 2 * side, tick - span - side, tick + span, tick + span + side)
    flows = [curve.mean_flow(each, each + side) for each in starts]
    whole_l_s = flows[1] - flows[2]
    if not fall_l_s >= _SHARPNESS * whole_l_s > 0:
        return None
    return _Step(tick, tick + span, fall_l_s / whole_l_s, *flows)


def _closing_step(curve: ResampledCurve, start: int, end: int) -> _Step | None:
    """The closure within a drop, at the shortest span that shows it."""
    # A last puff or a tremor is not a flow that was cut off.
    flowing = max(start - ticks(_FLOWING_S) + FLOW_TICKS, curve.tick_at(0))
    halfway = (flowing + start + FLOW_TICKS) // 2
    flow_l_s = min(curve.mean_flow(flowing, halfway), curve.mean_flow(halfway, start + FLOW_TICKS))
    if flow_l_s < _CLOSURE_L_S:
        return None
    # Once the patient has stopped, what is left is the sensor's own noise.
    still = curve.flow_l_s[end : end + ticks(_LATE_PAUSE_S)]
    noise_l_s = noise(still, FLOW_TICKS) if still.size > ticks(_SHUT_S) else curve.noise_l_s
    step = _sharp_step(curve, start, end, FLOW_TICKS, noise_l_s / 2)
    least_l_s = max(_CLOSURE_L_S, _NOISE_MARGIN * noise_l_s)
    if step and step.before_l_s >= least_l_s and _stays_shut(curve, step, noise_l_s):
        return step
    return _gradual_closing_step(curve, start, end, noise_l_s)


def _gradual_closing_step(
    curve: ResampledCurve, start: int, end: int, noise_l_s: float
) -> _Step | None:
    """A closure that is too slow, or too deep in noise, to show within 40 ms."""
    flow_l_s = curve.mean_flow(start - SMOOTH_TICKS, start + FLOW_TICKS)
    for widening in (2, 3):
        smoothed_l_s = noise_l_s / widening
        step = _sharp_step(curve, start, end, widening * FLOW_TICKS, smoothed_l_s)
        least_l_s = max(_GRADUAL_CLOSURE_L_S, _NOISE_MARGIN * smoothed_l_s)
        # So far back, a fading flow was higher than at the step.
        if (
            step
            and step.before_l_s * step.fading >= least_l_s
            and _stays_shut(curve, step, smoothed_l_s)
        ):
            return step
        # Only noise excuses the widest span, in which a child's quick end looks sharp.
        if flow_l_s >= 2 * _NOISE_MARGIN * smoothed_l_s:
            break
    return None


def _stays_shut(curve: ResampledCurve, step: _Step, noise_l_s: float) -> bool:
    if max(step.after_l_s, step.later_l_s) > _RESIDUAL_SHARE * step.before_l_s + 1.5 * noise_l_s:
        return False
    if _was_running_out(curve, step, noise_l_s):
        return False
    shut, at_s, step_ticks = step.settled, curve.time_of(step.tick), step.settled - step.tick
    final, strong = _is_final(curve, shut), step.before_l_s >= _STRONG_L_S
    held_s = _SHUT_S
    if at_s > _FIRST_SECOND_S and not final:
        held_s = _STRONG_LATE_PAUSE_S if strong and step_ticks == FLOW_TICKS else _LATE_PAUSE_S
    recorded_s = (curve.volume_l.size - step.tick) * TICK_S
    if at_s <= 0 or recorded_s <= (_BRIEFLY_SHUT_S if final and strong else held_s):
        return False
    still = curve.volume_l[shut : shut + ticks(held_s) + 1]
    most_l = max(_SHUT_L_S, _SHUT_SHARE * step.before_l_s) * held_s
    # The range of a noisy volume is about four standard deviations.
    jitter_l = 4 * noise_l_s * step_ticks * TICK_S
    return bool(still.max() - still.min() <= most_l + jitter_l)


def _was_running_out(curve: ResampledCurve, step: _Step, noise_l_s: float) -> bool:
    """Whether the step is no sharper than the end that the flow was heading for."""
    began = 2 * step.tick - step.settled
    side = max(SMOOTH_TICKS, step.settled - step.tick)
    earlier_l_s = curve.mean_flow(began - 2 * side, began - side)
    if curve.mean_flow(began - side, began) >= _STEEP_END_SHARE * earlier_l_s:
        return False
    doubt = _STEEP_END_NOISE_MARGIN * noise_l_s / (step.before_l_s - step.after_l_s)
    return step.sharpness - doubt < _STEEP_END_SHARPNESS


def _is_natural_end(curve: ResampledCurve, step: _Step, repeated: bool) -> bool:
    """Lungs that empty quickly stop abruptly too, but from a low flow."""
    low = step.before_l_s * step.fading**2 < END_PEF_SHARE * curve.forced.pef_l_s
    return low and _is_final(curve, step.settled) and has_emptied(curve, repeated=repeated)


def _is_final(curve: ResampledCurve, shut: int) -> bool:
    return bool(curve.forced.fvc_l - curve.volume_l[shut] <= _AFTER_CLOSURE_L)
