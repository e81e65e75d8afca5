"""Curves built to have known answers, and properties that hold for every curve."""

import math
import warnings

import numpy as np
import pytest

from spirofhir.analysis.grading.values import with_ratios
from spirofhir.model.errors import InputError
from spirofhir.simulator.record import integrate
from tests.support.artifact_trials import anyone
from tests.support.curves import breath, codes, measure, measure_as, rest, textbook_flow

FLOW = textbook_flow()
FVC = 4.32
either_signal = pytest.mark.parametrize("signal", ["flow", "volume"])


def fev(time_s):
    return FVC - 4 * math.exp(-(time_s - 0.04) / 0.5)


def joined(*parts):
    return np.concatenate(parts)


def assert_textbook(values, tolerance_l=0.003):
    assert values["fvc"] == pytest.approx(FVC, abs=tolerance_l)
    assert values["fev1"] == pytest.approx(fev(1), abs=tolerance_l)


def test_every_index_against_its_formula():
    dt = 0.001
    flow = joined(breath(-3, 1, dt), textbook_flow(dt), breath(-4.2, 1.4, dt), rest(0.2, dt))
    pif = math.pi / 2 * 3
    timed = {"fev05": fev(0.5), "fev075": fev(0.75), "fev1": fev(1), "fev3": fev(3), "fev6": fev(6)}
    expected = timed | {
        "fvc": FVC,
        "fev05_fvc": fev(0.5) / FVC,
        "fev075_fvc": fev(0.75) / FVC,
        "fev1_fvc": fev(1) / FVC,
        "fev1_fev6": fev(1) / fev(6),
        "pef": 8,
        "fef25": 0.75 * FVC / 0.5,
        "fef50": 0.5 * FVC / 0.5,
        "fef75": 0.25 * FVC / 0.5,
        "fef25_75": FVC / 2 / (0.5 * math.log(3)),
        "bev": 0.08,
        "time_zero": 1.44,
        "rise_time": 0.064,
        "dwell_time": 0.008 - 0.5 * math.log(0.9),
        "time_to_pef": 0.04,
        "fivc": 4.2,
        "pif": pif,
        "fif50": pif,
        "fef50_fif50": FVC / pif,
    }
    values = with_ratios(measure(flow, dt).values)
    # The first second that gains under 25.5 mL ends here.
    plateau_s = 0.04 + 0.5 * math.log(4 * (1 - math.exp(-2)) / 0.0255) + 1
    assert values.pop("fet") == pytest.approx(plateau_s, abs=0.005)
    assert values.pop("hesitation_time") == pytest.approx(0.44, abs=0.025)
    assert values == pytest.approx(expected, abs=0.002)


def test_the_2005_time_zero_takes_the_steepest_80_ms():
    volume = integrate(textbook_flow(0.001), 0.001)
    rises = volume[80:] - volume[:-80]
    at = rises.argmax()
    values = measure(textbook_flow(0.001), 0.001, time_zero="steepest_80ms").values
    assert values["time_zero"] == pytest.approx(at / 1000 - volume[at] / rises[at] * 0.08)
    assert values["time_zero"] < 0.44


@either_signal
@pytest.mark.parametrize("rate_hz", [25, 30, 50, 60, 100, 128, 250, 1000, 2000])
def test_any_sampling_rate(signal, rate_hz):
    fine = textbook_flow(0.0001)
    samples = fine if signal == "flow" else integrate(fine, 0.0001)
    times = np.arange(0, 7.4, 1 / rate_hz)
    sent = np.interp(times, np.arange(fine.size) * 0.0001, samples)
    measurement = measure(sent, 1 / rate_hz, signal)
    assert_textbook(measurement.values, 0.015)
    assert measurement.values["bev"] == pytest.approx(0.08, abs=0.025 if rate_hz >= 50 else 0.035)
    assert (measurement.plateau, measurement.findings) == (True, [])


@pytest.mark.parametrize("seed", range(12))
def test_unit_sign_and_offset_change_nothing(seed):
    random = np.random.default_rng(seed)
    clean = anyone(random)
    flow, dt = clean.flow_l_s, clean.interval_s
    volume = integrate(flow, dt)
    from_flow, from_volume = measure(flow, dt).values, measure(volume, dt, "volume").values
    for unit, factor in (("mL/s", 1000), ("L/min", 60)):
        sent = measure(-flow * factor, dt, unit=unit, expiration="negative")
        assert sent.values == pytest.approx(from_flow, abs=1e-6)
    shifted = random.uniform(-9000, 9000) - volume * 1000
    sent = measure(shifted, dt, "volume", unit="mL", expiration="negative")
    assert sent.values == pytest.approx(from_volume, abs=1e-6)


TIDAL = joined(*[breath(-0.6, 1.4), breath(0.6, 1.8)] * 3)
BEFORE = {
    "a long wait": rest(20),
    "a full inspiration": breath(-3, 1),
    "tidal breaths": joined(TIDAL, breath(-3, 1)),
    "a larger slow VC": joined(TIDAL, breath(-3, 2), breath(4.6, 3), breath(-4.6, 2)),
    "a faster cough": joined(breath(-1, 1), breath(0.7, 0.1), TIDAL, breath(-3, 1)),
    "a weaker maneuver": joined(FLOW * 0.9, breath(-3.9, 1)),
}


@either_signal
@pytest.mark.parametrize("before", BEFORE)
def test_what_surrounds_the_maneuver_changes_nothing(signal, before):
    flow = joined(BEFORE[before], FLOW, breath(-4.3, 1.3), breath(2.8, 2), TIDAL)
    measurement, alone = measure_as(signal, flow), measure_as(signal, FLOW).values
    start_s = BEFORE[before].size / 100
    expected = alone | {"time_zero": alone["time_zero"] + start_s, "fivc": 4.3}
    assert {key: measurement.values[key] for key in expected} == pytest.approx(expected, abs=0.002)
    assert codes(measurement) == (["second_blow"] if before == "a weaker maneuver" else [])
    assert ("hesitation_time" in measurement.values) == (before != "a long wait")
    trace = measurement.trace
    assert trace.volume_l[trace.start] == 0
    assert trace.volume_l[trace.inspiration_end] == pytest.approx(FVC - 4.3, abs=0.003)


def test_a_severely_obstructed_maneuver_is_found_among_larger_and_faster_breaths():
    maneuver = textbook_flow(pef=0.55, tau_s=3, length_s=15) + textbook_flow(
        pef=1.2, tau_s=0.06, length_s=15
    )
    flow = joined(TIDAL, breath(-1, 1), breath(2, 6), breath(-2, 1), maneuver, breath(-1.7, 0.8))
    values = measure(flow).values
    assert values["fvc"] == pytest.approx(integrate(maneuver, 0.01)[-1], abs=0.002)
    assert values["fev1"] == pytest.approx(0.59, abs=0.01)


@pytest.mark.parametrize(("pef", "tau_s"), [(0.56, 2.0), (14, 10.94 / 14 - 0.04)])
def test_the_weakest_and_the_largest_lungs_are_measured(pef, tau_s):
    values = measure(textbook_flow(pef=pef, tau_s=tau_s, length_s=15)).values
    assert values["fvc"] == pytest.approx(pef * (0.04 + tau_s), abs=0.003)


@pytest.mark.parametrize(("gain_l", "plateau"), [(0.025, True), (0.026, False)])
def test_both_sides_of_the_plateau(gain_l, plateau):
    assert measure(np.maximum(FLOW, gain_l * (np.arange(FLOW.size) > 50))).plateau is plateau


@pytest.mark.parametrize(("still_s", "plateau"), [(0.6, False), (1.05, True)])
def test_a_plateau_comes_before_any_inspiration(still_s, plateau):
    flow = joined(rest(0.3), np.linspace(0, 4, 6), np.linspace(4, 0, 80), rest(still_s))
    measurement = measure(joined(flow, breath(-1.7, 1), rest(2)))
    assert measurement.plateau is plateau
    assert measurement.values["fet"] == pytest.approx(0.825, abs=0.011)
    assert measurement.effort_s == pytest.approx(0.825 + still_s, abs=0.03)
    assert ("fev6" in measurement.values) is plateau


def test_a_pause_with_much_air_to_come_is_no_plateau():
    assert not measure(joined(FLOW, breath(0.3, 2))).plateau


@pytest.mark.parametrize(("samples", "last"), [(110, "fev05"), (130, "fev075"), (300, "fev1")])
def test_a_record_that_stops_early_has_no_later_timed_volumes(samples, last):
    values = measure(FLOW[:samples]).values
    assert [key for key in ("fev05", "fev075", "fev1", "fev3", "fev6") if key in values][-1] == last
    assert values["fet"] == pytest.approx((samples - 1) / 100 - 0.44, abs=0.001)


def test_a_breath_in_that_the_record_cuts_off_gives_no_fivc():
    assert "fivc" not in measure(joined(FLOW, breath(-4.3, 1.4)[:60])).values


@either_signal
def test_a_record_that_starts_mid_maneuver_says_so(signal):
    measurement = measure_as(signal, FLOW[70:])
    assert codes(measurement) == ["start_not_recorded"]
    assert "rise_time" not in measurement.values
    assert codes(measure_as(signal, FLOW[41:])) == []


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("dt", [0.01, 0.001])
def test_noise_and_quantised_volume(seed, dt):
    flow = textbook_flow(dt)
    volume, noise = integrate(flow, dt), np.random.default_rng(seed).normal(size=flow.size)
    assert_textbook(measure(flow + 0.02 * noise, dt).values, 0.015)
    assert_textbook(measure(volume + 0.003 * noise, dt, "volume").values, 0.015)
    assert_textbook(measure((volume + seed / 800).round(2), dt, "volume").values, 0.015)


@pytest.mark.parametrize("seed", range(8))
def test_noise_on_a_flat_top_does_not_inflate_bev(seed):
    flow = np.minimum(textbook_flow(pef=30, tau_s=0.4), 2.5)
    noisy = flow + np.random.default_rng(seed).normal(0, 0.04, flow.size)
    assert measure(noisy).values["bev"] == pytest.approx(measure(flow).values["bev"], abs=0.015)


@pytest.mark.parametrize(
    "flow",
    [rest(5), rest(0.02), rest(5) + 0.3, np.random.default_rng(0).normal(0, 0.05, 1500)],
    ids=["zero", "two samples", "offset", "noise"],
)
def test_a_flat_curve_is_a_finding_and_no_error(flow):
    measurement = measure(flow)
    assert (measurement.values, codes(measurement)) == ({}, ["no_expiration"])
    assert "sign" not in measurement.findings[0].message


@pytest.mark.parametrize("seed", range(30))
def test_the_wrong_sign_never_gives_the_inspirations_numbers(seed):
    clean = anyone(np.random.default_rng(seed))
    measurement = measure(-clean.flow_l_s, clean.interval_s)
    assert measurement.values == {}
    assert "sign looks reversed" in measurement.findings[0].message


def any_samples(random):
    size = int(random.choice((2, 3, 5, 9, 12, 30, 200, 900)))
    white = random.normal(size=size)
    shapes = (
        white,
        np.cumsum(white) / 10,
        np.repeat(white, random.integers(1, 40))[:size],
        white * (random.random(size) < 0.05),
        np.abs(white),
        np.sin(np.arange(size) / random.uniform(1, 40)),
        np.resize(np.roll(FLOW, random.integers(700))[:: random.integers(1, 9)], size) / 4,
    )
    scale = random.choice((1e-320, 1e-3, 0.05, 0.3, 1, 1, 3, 5, 1e3, 1e300))
    return shapes[random.integers(len(shapes))] * scale


@pytest.mark.parametrize("seed", range(10))
def test_any_finite_array_is_measured_or_refused(seed):
    random, measured = np.random.default_rng(seed), 0
    for _ in range(600):
        dt = random.choice((0.04, 0.04, 0.01, 0.01, 0.007, 0.0005))
        signal, unit = (("flow", "L/s"), ("volume", "L"), ("volume", "mL"))[random.integers(3)]
        method = random.choice(("peak_flow", "steepest_80ms"))
        with warnings.catch_warnings(action="error"):
            try:
                result = measure(any_samples(random), dt, signal, unit=unit, time_zero=method)
            except InputError:
                continue
        values, trace = result.values, result.trace
        assert all(type(value) is float and 0 <= value < math.inf for value in values.values())
        assert bool(values) != ("no_expiration" in codes(result))
        timed = [values[key] for key in ("bev", "fev05", "fev1", "fev6", "fvc") if key in values]
        assert timed == sorted(timed)
        assert 0 <= trace.start < trace.end < trace.volume_l.size == trace.flow_l_s.size
        assert all(math.isfinite((each.at_s or 0) + (each.size or 0)) for each in result.findings)
        measured += bool(values)
    assert measured > 30
