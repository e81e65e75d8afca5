import copy
import json
import random

import numpy as np
import pytest

from spirofhir.analysis.pipeline import analyze_session
from spirofhir.intake.fhir.reader import read_fhir
from spirofhir.intake.options import ReadOptions
from spirofhir.intake.read import read_sessions
from spirofhir.model.errors import InputError
from spirofhir.model.session import Session
from spirofhir.simulator.scenarios import example
from tests.support.interchange import CASES, Report, codes, report, values_session

AT = "2026-03-01T09:30:00-05:00"
PATIENT = {
    "resourceType": "Patient",
    "id": "p",
    "identifier": [{"system": "urn:oid:1.2.3", "value": "Secret-1"}],
    "name": [{"family": "Secret", "given": ["Alex"]}],
    "gender": "male",
    "birthDate": "1986-03-01",
}


def observation(code, value=None, unit=None, **fields):
    resource = {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"system": "http://loinc.org", "code": one} for one in code.split()]},
        "subject": {"reference": "Patient/p"},
        "effectiveDateTime": AT,
    }
    if unit:
        resource["valueQuantity"] = {
            "value": value,
            "system": "http://unitsofmeasure.org",
            "code": unit,
        }
    return resource | fields


def curve(unit="L/s", data="0 1 2 1 0", method="BTPS", **sampled):
    origin = {"value": 0, "system": "http://unitsofmeasure.org", "code": unit}
    sampled = {"origin": origin, "period": 10, "dimensions": 1, "data": data} | sampled
    return observation("19930-7", valueSampledData=sampled, method={"text": method})


def bundle(*resources, patient=PATIENT):
    entries = [{"resource": resource} for resource in (patient, *resources)]
    return {"resourceType": "Bundle", "type": "collection", "entry": entries}


FVC, FEV1 = observation("19870-5", 4.0, "L"), observation("20150-9", 3.0, "L")


def read(document):
    (session,) = read_sessions(json.dumps(document).encode())
    return session


def values(*resources):
    return [(m.kind, m.phase, m.values) for m in read(bundle(*resources)).maneuvers]


def ours(one, **options):
    return json.loads(one.bundle(curves=True, **options))


def entry_with(document, code):
    return next(
        e for e in document["entry"] if "code" in e["resource"] and code in codes(e["resource"])
    )


@pytest.mark.parametrize("name", CASES)
def test_our_bundle_reads_back_to_the_session_that_was_sent(name):
    one = report(name)
    back = read(ours(one))
    assert back == one.session
    assert back.content_hash() == one.session.content_hash()


def test_awkward_curves_and_unrounded_numbers_read_back_to_the_same_result():
    data = example("obstruction")
    data["patient"] |= {"height_cm": 175.26, "weight_kg": 70.307}
    data["ambient"] = {"temperature_c": 21.66, "pressure_hpa": 1013.25, "humidity_pct": 40.4}
    first, second = (maneuver["curve"] for maneuver in data["maneuvers"][:2])
    first |= {
        "samples": [-1000 * sample for sample in first["samples"]],
        "unit": "mL/s",
        "expiration": "negative",
        "conditions": "atps",
    }
    second |= {"sample_interval_s": 1 / 103, "conditions": "atp", "btps_factor": 1.05}
    data["maneuvers"][2]["override"] = {"phase": "post", "by": "operator-7", "reason": "Late"}
    one = Report(data)
    document = ours(one)
    random.Random(0).shuffle(document["entry"])
    assert analyze_session(read(document)).result == one.result


def test_the_longest_curve_fits_fhirs_string_limit_and_reads_back(fhir_errors):
    data = example("normal")
    sent = data["maneuvers"][0]["curve"]
    times = np.arange(len(sent["samples"])) * sent["sample_interval_s"]
    samples = np.interp(np.arange(240_001) / 2000, times, sent["samples"], right=0)
    samples += np.random.default_rng(0).normal(0, 1e-3, samples.size)
    data["maneuvers"] = [{"curve": sent | {"samples": samples.tolist(), "sample_interval_s": 5e-4}}]
    one = Report(data)
    document = ours(one)
    long = entry_with(document, "flow-curve")["resource"]
    sizes = [len(part["valueSampledData"]["data"]) for part in long["component"][1:]]
    assert len(sizes) > 1
    assert max(sizes) <= 1_000_000
    assert fhir_errors(long) == []
    assert read(document) == one.session


def test_our_bundle_without_curves_gives_the_reported_values():
    one = report("full")
    back = analyze_session(read(json.loads(one.bundle()))).result
    for phase, indices in (("pre", "fvc fev1 pef vc mvv"), ("post", "fvc fev1 fet")):
        for index in indices.split():
            value, sent = (r.phases[phase].indices[index].value for r in (back, one.result))
            assert value == pytest.approx(sent, abs={"mvv": 0.5, "fet": 0.05}.get(index, 0.005))
    assert (back.order_number, back.posture, back.device) == (
        "order-4711",
        "sitting",
        one.result.device,
    )


def test_an_edit_to_our_bundle_is_never_hidden_by_its_record_of_the_input():
    document = ours(report("normal"))
    entry_with(document, "8302-2")["resource"]["valueQuantity"]["value"] = 150
    document["entry"].remove(entry_with(document, "29463-7"))
    document["entry"][0]["resource"]["birthDate"] = "1950-01-01"
    patient = read(document).patient
    assert (patient.height_cm, patient.weight_kg, patient.birth_date.year) == (150, None, 1950)
    document["entry"].remove(entry_with(document, "flow-curve"))
    with pytest.raises(InputError, match="curve of maneuver 1 is missing"):
        read(document)
    document = ours(Report(values_session()))
    entry_with(document, "fev1-pre")["resource"]["valueQuantity"]["value"] = 2.0
    with pytest.raises(InputError, match="differs from"):
        read(document)


@pytest.mark.parametrize(
    ("height", "weight"),
    [
        ((177.8, "cm"), (70, "kg")),
        ((1.778, "m"), (70000, "g")),
        ((70, "[in_i]"), (154.3236, "[lb_av]")),
    ],
)
def test_height_and_weight_come_in_any_unit(height, weight):
    body = observation("8302-2", *height), observation("29463-7", *weight)
    patient = read(bundle(FVC, FEV1, *body)).patient
    assert (patient.height_cm, patient.weight_kg) == (177.8, pytest.approx(70, abs=1e-4))
    assert (patient.family_name, patient.sex, patient.identifier.value) == (
        "Secret",
        "male",
        "Secret-1",
    )


def test_values_are_converted_and_sorted_by_phase_and_kind():
    assert values(
        observation("20155-8", 3.3, "L"),
        observation("69970-2", 75, "%"),
        observation("19876-2", 4000, "mL"),
        observation("20157-4", 3.0, "L"),
        observation("33452-4", 540, "L/min"),
        observation("19866-3", 4.1, "L"),
        observation("20159-0", 2, "L/s"),
    ) == [
        ("fvc", "pre", {"fvc": 4.0, "fev1": 3.0, "pef": 9.0}),
        ("svc", "pre", {"vc": 4.1}),
        ("mvv", "pre", {"mvv": 120.0}),
        ("fvc", "post", {"fev1": 3.3, "fev1_fvc": 0.75}),
    ]


@pytest.mark.parametrize(
    "other",
    [
        observation("20149-1", 3.9, "L"),
        observation("20154-1", 3.9, "L"),
        observation("20156-6", 3.9, "L"),
        observation("19925-7", 81, "%"),
        observation("20150-9 20149-1", 3.9, "L"),
        observation("20150-9 20156-6", 3.9, "L"),
        observation("20152-5", 78, "%"),
        observation("20155-8", 3.9, "L", status="entered-in-error"),
        observation("20155-8", 3.9, "L", status="cancelled"),
        observation("20155-8", dataAbsentReason={"text": "Not done"}),
        {"resourceType": "Encounter"},
    ],
)
def test_what_is_no_measurement_is_not_taken_for_one(other):
    assert values(other, FVC, FEV1) == [("fvc", "pre", {"fvc": 4.0, "fev1": 3.0})]


def test_a_phase_free_code_takes_its_phase_from_its_words():
    post = observation("20150-9", 3.4, "L")
    post["code"]["text"] = "FEV1 Post-Bronchodilator"
    assert values(FEV1, post) == [("fvc", "pre", {"fev1": 3.0}), ("fvc", "post", {"fev1": 3.4})]


def test_maneuvers_are_told_apart_by_time_or_by_panel():
    later = {"effectiveDateTime": "2026-03-01T09:32:00-05:00"}
    second = observation("19870-5", 4.1, "L"), observation("20150-9", 2.9, "L")
    expected = [
        ("fvc", "pre", {"fvc": 4.0, "fev1": 3.0}),
        ("fvc", "pre", {"fvc": 4.1, "fev1": 2.9}),
    ]
    assert values(FVC, FEV1, *(one | later for one in second)) == expected
    panels = [
        observation(
            "81459-0", component=[{k: o[k] for k in ("code", "valueQuantity")} for o in maneuver]
        )
        for maneuver in ((FVC, FEV1), second)
    ]
    assert values(*panels) == expected


def test_a_ratio_that_contradicts_its_volumes_is_pointed_out():
    assert read(bundle(FVC, FEV1, observation("19926-5", 75, "%"))).source_notes == []
    (note,) = read(bundle(FVC, FEV1, observation("19926-5", 0.75, "%"))).source_notes
    assert "entry[3]" in note


def test_sampled_data_is_scaled_and_its_summary_values_are_left():
    scaled = curve("cL/s", "0 10\n20", factor=2.5, period=4)
    scaled["valueSampledData"]["origin"]["value"] = -5
    (maneuver,) = read(bundle(scaled, FVC, FEV1)).maneuvers
    assert (maneuver.curve.unit, maneuver.curve.sample_interval_s) == ("L/s", 0.004)
    assert maneuver.curve.samples == pytest.approx([-0.05, 0.2, 0.45])


def test_one_maneuver_sent_as_flow_and_as_volume_counts_once():
    session = read(bundle(curve(), curve("L"), curve("%")))
    assert [maneuver.curve.signal for maneuver in session.maneuvers] == ["flow"]
    assert len(session.source_notes) == 2


def test_gas_conditions_are_never_guessed():
    document = bundle(curve(method="Pneumotachograph"))
    with pytest.raises(InputError, match="conditions"):
        read(document)
    data = read_fhir(document, ReadOptions(conditions="atps"))
    assert data["maneuvers"][0]["curve"]["conditions"] == "atps"
    with pytest.raises(InputError, match="disagree"):
        read_fhir(bundle(curve()), ReadOptions(conditions="atps"))


def test_sex_at_birth_goes_before_gender_and_the_record_number_before_other_identifiers():
    kind = {"coding": [{"system": "http://terminology.hl7.org/CodeSystem/v2-0203", "code": "MR"}]}
    patient = PATIENT | {
        "identifier": [*PATIENT["identifier"], {"system": "urn:x", "value": "7", "type": kind}]
    }
    born = observation("76689-9", valueCodeableConcept={"text": "Female"})
    session = read(bundle(FEV1, born, patient=patient))
    assert (session.patient.sex, session.patient.identifier.value) == ("female", "7")


def test_parameters_wrapped_base64_and_a_byte_order_mark_are_accepted():
    document = ours(report("values_only"))
    form = entry_with(document, "81459-0")["resource"]["presentedForm"][0]
    form["data"] = f"{form['data'][:76]}\r\n{form['data'][76:]}"
    wrapped = {
        "resourceType": "Parameters",
        "parameter": [{"name": "bundle", "resource": document}],
    }
    body = b"\xef\xbb\xbf" + json.dumps(wrapped).encode()
    assert read_sessions(body) == [report("values_only").session]


@pytest.mark.parametrize(
    ("extra", "path", "cause"),
    [
        (PATIENT | {"id": "q"}, "", "several Patients"),
        (FVC | {"subject": {"reference": "Patient/Secret"}}, ".subject", "one Patient"),
        (FVC | {"status": "Secret"}, ".status", "Not a status"),
        (FVC | {"Secret name": 1}, "", "Not an element"),
        (FVC | {"effectiveDateTime": AT[:19]}, ".effectiveDateTime", "UTC offset"),
        (FVC | {"effectiveDateTime": "2026-04-01T09:30:00Z"}, ".effectiveDateTime", "one test"),
        (FVC | {"effectiveDateTime": "2025-04-01"}, ".effectiveDateTime", "one test"),
        (
            FVC | {"modifierExtension": [{"url": "x", "valueBoolean": True}]},
            ".modifierExtension",
            "modifier",
        ),
        (observation("20150-9", 2.0, "L"), "", "second, different fev1"),
        (observation("19866-3", 75, "%"), ".valueQuantity", "unit must be L"),
        (observation("19868-9 20150-9", 3, "L"), ".code", "different measurements"),
        (observation("8302-2", 70, "kg"), ".valueQuantity", "unit must be cm"),
        (observation("8302-2", "Secret", "cm"), ".valueQuantity.value", "Not valid"),
        (observation("19870-5", valueString="Secret"), ".valueQuantity", "Give a value"),
        (
            observation("19870-5", valueQuantity={"value": 1, "comparator": "<"}),
            ".valueQuantity.comparator",
            "limit",
        ),
        (curve(data="0 E 1"), ".valueSampledData.data", "gaps"),
        (curve(data="0 NaN 1"), ".valueSampledData.data", "finite"),
        (curve(data="0 1e999"), ".valueSampledData.data", "finite"),
        (curve(dimensions=2), ".valueSampledData.dimensions", "one signal"),
        (
            {
                "resourceType": "DiagnosticReport",
                "status": "entered-in-error",
                "code": {"text": "x"},
            },
            ".status",
            "retracted",
        ),
    ],
)
def test_a_refusal_names_path_and_cause_and_no_patient_data(extra, path, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(bundle(FEV1, extra))
    assert caught.value.faults[0].path == f"entry[2].resource{path}"
    assert "Secret" not in str(caught.value)


def test_a_bundle_without_measurements_is_refused():
    with pytest.raises(InputError, match="No Observation holds"):
        read(bundle(observation("8302-2", 170, "cm")))


JUNK = [None, True, 0, -1, 1e308, 5e-324, 10**30, "", " ", "x", "2026", "1e999", "NaN", "{}", AT]
JUNK += ['{"curve":{},"patient":{},"source_notes":1,"override":[]}', [], {}, [None], [{}], [[]]]
JUNK += [{"resourceType": "Patient"}, {"resourceType": []}, {"extension": [{"url": "x"}]}]


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


def damaged(document, chance):
    document = copy.deepcopy(document)
    for _ in range(chance.randint(1, 2)):
        everywhere = list(places(document))
        holder, key = chance.choice(everywhere)
        other, other_key = chance.choice(everywhere)
        if chance.random() < 0.35:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(chance.choice([*JUNK, *[other[other_key]] * 6]))
    return document


def small_bundles():
    data = values_session(device={"id": "1", "model": "S1"}, order_number="7")
    flow = {"signal": "flow", "unit": "L/s", "sample_interval_s": 0.01, "conditions": "btps"}
    data["maneuvers"][1:] = [{"curve": flow | {"samples": [0.0, 1.0, 0.0]}}]
    own = ours(Report(data))
    wanted = ("8302-2", "76689-9", "source-session", "flow-curve")
    own["entry"] = [*own["entry"][:2], *(entry_with(own, code) for code in wanted)]
    return [own, bundle(FVC, FEV1, observation("8302-2", 70, "[in_i]")), bundle(curve())]


def test_a_damaged_bundle_gives_a_session_or_our_own_error():
    chance, originals, outcomes = random.Random(6), small_bundles(), set()
    for _ in range(1500):
        try:
            outcomes.add(type(read(damaged(chance.choice(originals), chance))))
        except InputError:
            outcomes.add(InputError)
    assert outcomes == {Session, InputError}


def device(name):
    return {"resourceType": "Device", "id": name, "serialNumber": f"{name}-1"}


def measured_by(resource, name):
    return resource | {"device": {"reference": f"Device/{name}"}}


def test_of_several_devices_the_spirometer_is_the_one_that_the_values_name():
    devices = device("scale"), device("spirometer")
    weight = measured_by(observation("29463-7", 70, "kg"), "scale")
    session = read(bundle(*devices, weight, measured_by(FEV1, "spirometer")))
    assert session.device.serial == "spirometer-1"
    with pytest.raises(InputError, match="must name one"):
        read(bundle(*devices, weight, FEV1))


def test_two_different_heights_are_refused():
    with pytest.raises(InputError, match="second, different height"):
        read(bundle(FEV1, observation("8302-2", 175, "cm"), observation("8302-2", 157, "cm")))


def test_us_cores_birth_sex_goes_before_the_gender():
    us_core = "http://hl7.org/fhir/us/core/StructureDefinition/us-core"
    extensions = [
        {"url": "https://ehr.example/legal-sex", "valueCode": "M"},
        {"url": f"{us_core}-birthsex", "valueCode": "F"},
    ]
    session = read(bundle(FEV1, patient=PATIENT | {"extension": extensions}))
    assert session.patient.sex == "female"
    assert "differs from the sex at birth" in " ".join(session.source_notes)


@pytest.mark.parametrize(
    ("ours", "other"),
    [
        (
            {"identifier": PATIENT["identifier"][0]},
            {"identifier": {"system": "urn:oid:1.2.3", "value": "Secret-2"}},
        ),
        (
            {"reference": "https://a.example/Patient/p"},
            {"reference": "https://b.example/Patient/p"},
        ),
    ],
)
def test_a_value_of_another_identifier_or_server_is_not_this_patients(ours, other):
    def about(subject):
        document = bundle(FEV1 | {"subject": subject})
        document["entry"][0]["fullUrl"] = "https://a.example/Patient/p"
        return document

    assert read(about(ours)).maneuvers[0].values == {"fev1": 3.0}
    with pytest.raises(InputError) as refusal:
        read(about(other))
    assert refusal.value.faults[0].path.endswith("subject")


def test_an_order_is_numbered_by_its_identifier_and_not_by_a_link():
    orders = [{"identifier": {"value": "ORD-1"}}, {"reference": "ServiceRequest/77"}]
    summary = observation("81459-0", resourceType="DiagnosticReport", basedOn=orders)
    assert read(bundle(summary, FEV1)).order_number == "ORD-1"


def test_the_option_phase_marks_values_that_state_none():
    document = json.dumps(bundle(FVC, FEV1)).encode()
    (session,) = read_sessions(document, options=ReadOptions(phase="post"))
    assert [maneuver.phase for maneuver in session.maneuvers] == ["post"]
