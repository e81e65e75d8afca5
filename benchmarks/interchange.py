"""CPU time of FHIR, CDA and HL7 v2, as ratios to writing the Bundle through fhir.resources.

python -m benchmarks.interchange
"""

import time
import timeit

import orjson
from fhir.resources.R4B.bundle import Bundle

from spirofhir.analysis.pipeline import analyze_session
from spirofhir.documents.cda import render_cda
from spirofhir.documents.fhir.bundle import bundle_of, render_bundle
from spirofhir.documents.hl7v2 import render_oru
from spirofhir.documents.issuer import Issuer
from spirofhir.documents.pdf.report import render_pdf
from spirofhir.model.session import Session
from spirofhir.simulator.scenarios import example


def best_ms(call, repeat):
    return 1000 * min(timeit.repeat(call, timer=time.process_time, number=1, repeat=repeat))


def measure(name):
    analysis, issuer = analyze_session(Session.parse(example(name))), Issuer()
    pdf, cda = render_pdf(analysis, issuer), render_cda(analysis.result, issuer)
    calls = {
        "FHIR": lambda: render_bundle(bundle_of(analysis.result, issuer), issuer, pdf=pdf, cda=cda),
        "CDA": lambda: render_cda(analysis.result, issuer),
        "HL7 v2": lambda: render_oru(analysis.result, issuer, pdf=pdf),
    }
    data = orjson.loads(calls["FHIR"]())
    baseline = best_ms(lambda: Bundle.model_validate(data).model_dump_json(), 3)
    print(f"{name}: {len(data['entry'])} entries, {baseline:.0f} ms through fhir.resources")
    for title, call in calls.items():
        taken = best_ms(call, 50)
        print(f"  {title:<7}{taken:6.2f} ms{baseline / taken:6.0f} times as fast")


if __name__ == "__main__":
    for scenario in ("normal", "obstruction"):
        measure(scenario)
