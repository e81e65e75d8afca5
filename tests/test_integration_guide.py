"""Runs the examples of docs/integration.md as a reader would."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.conformance import ROOT, program
from tests.support.fhir_api import changed, get, visit
from tests.support.manual import blocks
from tests.support.service import bearer

GUIDE = ROOT / "docs" / "integration.md"


def run(command, script, client, database_url="", **options):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "SERVER": client.url, "no_proxy": "127.0.0.1"}
    env["SPIROFHIR_DATABASE_URL"] = database_url
    done = subprocess.run(
        [*command, script], env=env, capture_output=True, text=True, timeout=180, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_shell_examples(sqlite_client, sqlite_url, tmp_path):
    program("curl"), program("jq")
    key = sqlite_client.new_key("read")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    shell = [program("bash"), "-euo", "pipefail", "-c"]
    script = "".join(blocks(GUIDE, "sh")).replace("http://127.0.0.1:8000", sqlite_client.url)
    printed = run(shell, script, sqlite_client, sqlite_url, cwd=tmp_path)

    result = json.loads((tmp_path / "result.json").read_text())
    (fev1,) = re.findall(r"^FEV1 ([\d.]+) L$", printed, re.MULTILINE)
    assert abs(float(fev1) - result["phases"]["pre"]["indices"]["fev1"]["value"]) <= 0.005
    assert f"{result['performed_at']} preliminary\n" in printed
    assert (tmp_path / "report.hl7").read_bytes().startswith(b"MSH|")
    paged = (tmp_path / "observations.txt").read_text().split()
    total = get(sqlite_client, "Observation?_count=0", headers=bearer(key))["total"]
    assert len(paged) == len(set(paged)) == total > 25
    assert printed.count(f"{result['id']} version 1") == 1
    pdf = (tmp_path / "report.pdf").read_bytes()
    assert (tmp_path / "inbox" / f"{result['id']}.pdf").read_bytes() == pdf
    assert pdf.startswith(b"%PDF")


def test_the_poll_for_mirth(sqlite_client):
    def poll(bookmark):
        script = f"""{blocks(GUIDE, "js")[0]}
            const get = path => require('child_process').execFileSync(
                '{program("curl")}', ['-sf', process.env.SERVER + path]);
            console.log(newReports(get, '{bookmark}').join('\\n'));"""
        printed = run([program("node"), "-e"], script, sqlite_client)
        return [json.loads(line) for line in printed.strip().splitlines()]

    result = sqlite_client.submit(visit("a"))
    (first,) = poll("1970")
    assert poll(first["meta"]["lastUpdated"]) == []
    changed(sqlite_client, result, "sign")
    assert [report["status"] for report in poll(first["meta"]["lastUpdated"])] == ["final"]


def test_from_an_order_to_a_delivered_result_on_postgresql(postgres_url):
    script = [sys.executable, ROOT / "examples" / "order_to_result.py", postgres_url]
    done = subprocess.run(script, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    lines = [line.strip() for line in done.stdout.splitlines()]
    steps = [line for line in lines if line[0].isdigit()]
    assert steps == [line for line in blocks(GUIDE, "text")[0].splitlines() if line[0].isdigit()]
    pid, pv1, orc, obr, fev1 = (line.split("|") for line in lines if line not in steps)
    assert (pid[5], pid[7], pv1[19].split("^")[0]) == ("Müller^Renée", "19700412", "V-77")
    assert orc[2] == obr[2] == "ORD-1001^EHR"
    assert obr[4].startswith("SPIRO^Spirometry^L")
    assert obr[16].startswith("1234^Okafor^Ada")
    assert (obr[25], obr[31]) == ("F", r"^Cough \T\ wheeze")
    # The script's curve has exhaled 2.87 L one second after its back-extrapolated start.
    assert abs(float(fev1[5]) - 2.87) <= 0.02
