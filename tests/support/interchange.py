"""Reports to render, and ways to look into the FHIR, CDA and HL7 v2 made of them."""

import json
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import cache

import hl7
from lxml import etree

from spirofhir.analysis.pipeline import analyze_session
from spirofhir.documents.cda import render_cda
from spirofhir.documents.fhir.bundle import bundle_of, render_bundle
from spirofhir.documents.hl7v2 import render_oru
from spirofhir.documents.issuer import Issuer
from spirofhir.model.result import Calibration, LastVerification, Revision, Signature
from spirofhir.model.session import Session
from spirofhir.simulator.scenarios import SCENARIOS, example

PDF = b"%PDF-1.7\r\n" + bytes(range(256)) * 4
V3 = {"v3": "urn:hl7-org:v3", "sdtc": "urn:hl7-org:sdtc"}
HOSTILE = """<b>&amp; #1 $x "q" 'r' |^~\\ ]]> \\F\\ é"""
LATER = datetime.fromisoformat("2026-03-03T16:00:00+05:30")
ISSUER = Issuer()
CASES = [*SCENARIOS, "bare", "rules_2005", "post_only", "pef_only", "signed", "hostile"]


def values_session(pre=None, post=None, patient=None, **fields):
    """A man of 40.0 years and 175 cm, with three equal maneuvers a phase."""
    phases = {"pre": pre or {"fvc": 4.0, "fev1": 3.0}, "post": post}
    return {
        "performed_at": "2026-03-01T23:30:00-06:00",
        "patient": {
            "identifier": {"system": "urn:oid:1.2.3", "value": "12345"},
            "sex": "male",
            "age_years": 40.0,
            "height_cm": 175.0,
            **(patient or {}),
        },
        "maneuvers": [
            {"phase": phase, "values": values, "plateau": True, "device_verdict": "accepted"}
            for phase, values in phases.items()
            if values
            for _ in range(3)
        ],
        **fields,
    }


def hostile_session():
    data = values_session(
        patient={
            "identifier": {"system": "http://x.test/a&b", "value": HOSTILE},
            "family_name": "Müller & O'Neil",
            "given_names": [HOSTILE, "B"],
        },
        device={"id": HOSTILE, "model": HOSTILE, "software_version": HOSTILE},
        comments=f"{HOSTILE}\r\nsecond line",
        contraindications=[HOSTILE],
        interpretation={"text": f"{HOSTILE}\nedited", "by": HOSTILE, "reason": HOSTILE},
        **dict.fromkeys(["id", "order_number", "operator", "referrer", "indication"], HOSTILE),
    )
    data["maneuvers"][0]["override"] = {"status": "rejected", "by": HOSTILE, "reason": HOSTILE}
    return data


def session_data(name):
    if name in SCENARIOS:
        return example(name)
    data = example("full" if name in ("signed", "pef_only") else "obstruction")
    match name:
        case "bare":
            return {**{k: data[k] for k in ("performed_at", "maneuvers")}, "patient": {}}
        case "rules_2005":
            data["options"] = {"guideline": "sats-2012"}
        case "post_only":
            data["maneuvers"] = [m for m in data["maneuvers"] if m["phase"] == "post"]
        case "pef_only":
            data["maneuvers"] = [m for m in data["maneuvers"] if m["kind"] == "pef"]
            data["device"] = {"model": "Meter"}
        case "signed":
            del data["patient"]["height_cm"]
            data["interpretation"] = {
                "text": "Asthma is likely.",
                "pattern": "obstruction",
                "by": "reviewer-1",
                "reason": "Clinical picture",
            }
        case "hostile":
            return hostile_session()
    return data


class Report:
    """One version of a report, in each format."""

    def __init__(self, data, issuer=ISSUER, **changes):
        self.session, self.issuer = Session.parse(data), issuer
        analysis = analyze_session(self.session)
        self.result = analysis.result.model_copy(update=changes)
        self.analysis = replace(analysis, result=self.result)

    def cda(self):
        return render_cda(self.result, self.issuer)

    def bundle(self, curves=False, pdf_url=None, **options):
        options["curves_of"] = self.session if curves else None
        bundle = bundle_of(self.analysis.result, self.issuer, **options)
        return render_bundle(bundle, self.issuer, pdf=PDF, cda=self.cda(), pdf_url=pdf_url)

    def oru(self, **options):
        return render_oru(self.result, self.issuer, pdf=PDF, **options)

    def tree(self):
        return etree.fromstring(self.cda())


@cache
def report(name):
    if name != "signed":
        return Report(session_data(name))
    verification = LastVerification(
        record_id="record-9",
        performed_at=datetime.fromisoformat("2026-03-01T08:00:00-05:00"),
        passed=False,
        syringe_volume_l=3.0,
        largest_error_pct=-4.25,
    )
    return Report(
        session_data(name),
        Issuer(organization="Lung Lab", oid="1.2.3.4"),
        version=2,
        status="amended",
        issued_at=LATER,
        signature=Signature(by="reviewer-2", at=LATER),
        calibration=Calibration(
            status="failed", message="The last check failed.", last_verification=verification
        ),
        history=[
            Revision(version=2, action="amended", status="amended", at=LATER, reason="Over-read")
        ],
    )


def resources(bundle, kind):
    """Decimals keep their digits."""
    entries = json.loads(bundle, parse_float=Decimal)["entry"]
    return [entry["resource"] for entry in entries if entry["resource"]["resourceType"] == kind]


def codes(element):
    return [coding["code"] for coding in element["code"]["coding"]]


def coded(bundle, code):
    """The one Observation with this code."""
    (found,) = [one for one in resources(bundle, "Observation") if code in codes(one)]
    return found


def segments(message, name):
    return [segment for segment in hl7.parse(message.decode()) if str(segment[0]) == name]


def obx(message, code):
    (found,) = [one for one in segments(message, "OBX") if code in str(one[3]).split("^")]
    return found
