"""Runs each page's shell examples against a server such as the README starts."""

import io
import json
import os
import re
import shlex
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pandas as pd
import pytest

from spirofhir.cli.main import main
from spirofhir.reference import ReferenceLibrary
from tests.support import device_files
from tests.support.commands import write
from tests.support.conformance import ROOT, program
from tests.support.manual import blocks
from tests.support.service import session_data

DOCS = ROOT / "docs"
# These pages run elsewhere, or need Docker, Kubernetes, make or minutes of CPU time.
OTHER_PAGES = ("integration", "deployment", "development", "performance", "traceability")
# A block that holds one of these needs what a new service lacks.
NOT_RUN = {
    "apt-get": "a system package",
    "SPIROFHIR_OIDC_ISSUER": "an identity provider",
    "keys sign-out": "a person who has signed in",
    "deliveries re": "held or dead deliveries",
    "spirofhir serve": "a port of its own",
    "SPX_G.xpt": "the survey's files",
}
PAGES = {
    page.stem: examples
    for page in sorted(DOCS.glob("*.md"))
    if page.stem not in OTHER_PAGES
    and (examples := [b for b in blocks(page, "sh") if not any(word in b for word in NOT_RUN)])
}


def readers_files(page):
    """What a page says that the reader has. Other pages get nothing but examples/."""
    make = device_files
    if page == "bronchial-challenge":
        stages = ("Base", *["Level"] * 4)
        tests = [
            make.ndd_test(stage=stage, at=f"2026-03-01T09:{step}0:00")
            for step, stage in enumerate(stages)
        ]
        return {"challenge.xml": make.ndd_xml(make.ndd_patient(*tests))}
    if page == "people-tables":
        stata = io.BytesIO()
        person = {"sex": 0, "age": 52, "height": 164, "ethnicity": 1, "fev1": 2.45, "fvc": 3.2}
        pd.DataFrame([person]).to_stata(stata, write_index=False)
        return {"study.dta": stata.getvalue()}
    if page == "formats":
        flows = enumerate(make.MANEUVERS[0].flows)
        rows = make.lines((7, f"{n / 100:.2f}", flow, flow) for n, flow in flows)
        return {"study.csv": blocks(DOCS / "formats.md", "csv")[0] + rows}
    if page == "batches":
        session = json.dumps(session_data("values_only"))
        return {
            "export.xml": make.ndd_xml(),
            **dict.fromkeys(("session.json", "exports/a.json", "study/a.json"), session),
        }
    return {}


def is_plain_command(line):
    return line.startswith("spirofhir ") and "|" not in line


def run_in_this_process(line, monkeypatch, capture):
    """Saves the second that a new process takes to start."""
    command, _, output = line.partition(" > ")
    monkeypatch.setattr(sys, "argv", shlex.split(command, comments=True))
    with pytest.raises(SystemExit) as ended:
        main()
    printed, errors = capture.readouterr()
    assert not ended.value.code, f"{line}\n{errors.decode()}"
    if output:
        Path(output).write_bytes(printed)


def run_in_a_shell(lines):
    script = 'curl() { command curl --silent --show-error --fail-with-body "$@"; }\n'
    script += "\n".join(lines)
    done = subprocess.run(
        [program("bash"), "-euo", "pipefail", "-c", script], capture_output=True, timeout=180
    )
    assert done.returncode == 0, (script, done.stdout[-2000:], done.stderr)
    assert not re.search(rb"MSA\|A[ER]", done.stdout), done.stdout
    return done.stdout


@pytest.mark.parametrize("page", PAGES)
def test_the_shell_examples_of_a_page(page, start, sqlite_url, tmp_path, monkeypatch, capfdbinary):
    program("curl"), program("jq")
    client = start(sqlite_url)
    script = "".join(PAGES[page]).replace("\\\n", " ")
    script = re.sub(r"(http://)?(localhost|127\.0\.0\.1):8000", client.url, script)
    assert "://" not in script.replace(client.url, "")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    write(tmp_path, readers_files(page))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPIROFHIR_DATABASE_URL", sqlite_url)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for plain, lines in groupby(script.splitlines(), is_plain_command):
        if plain:
            for line in lines:
                run_in_this_process(line, monkeypatch, capfdbinary)
        else:
            printed = run_in_a_shell(lines)
    if page == "fhir-search":
        assert b'"total":0' not in printed
        assert b'"resourceType":"Observation"' in printed


def test_the_json_of_the_api_page(sqlite_client):
    test, amendment, error = map(json.loads, blocks(DOCS / "api.md", "json"))
    amended = sqlite_client.change(sqlite_client.submit(test), "amendments", **amendment)
    assert amended.json()["patient"]["height_cm"] == 176, amended.text
    assert amended.json()["interpretation"]["flag"] == "normal"
    test["patient"]["height_cm"] = 1.86
    refusal = sqlite_client.post("/v1/sessions", json=test).json()
    assert refusal | {"request_id": error["request_id"]} == error


def test_the_json_of_the_challenge_and_of_the_order(sqlite_client):
    challenge = json.loads(blocks(DOCS / "bronchial-challenge.md", "json")[0])
    assert sqlite_client.post("/v1/analyze", json=challenge).json()["challenge"]["provocative_dose"]
    order = json.loads(blocks(DOCS / "documents.md", "json")[0])
    assert (
        "|4711^EPIC|"
        in (
            sqlite_client.post("/v1/analyze?format=hl7v2", json=session_data("values_only") | order)
        ).text
    )


def test_the_hl7_profile(start, sqlite_url, tmp_path):
    (tmp_path / "profile.toml").write_text(blocks(DOCS / "documents.md", "toml")[0])
    client = start(sqlite_url, hl7_profile_file=tmp_path / "profile.toml")
    oru = client.post("/v1/analyze?format=hl7v2", json=session_data("values_only")).text
    assert "|MAIN^1.2.3.4^ISO|" in oru
    assert "|4711^FEV1 best^99EMR" in oru


def is_excerpt(sample, whole):
    """Whether `whole` has all of `sample`, in its order. In text, `…` stands for anything."""
    if isinstance(sample, dict):
        return all(key in whole and is_excerpt(part, whole[key]) for key, part in sample.items())
    if isinstance(sample, list):
        rest = iter(whole)
        return all(any(is_excerpt(part, each) for each in rest) for part in sample)
    if isinstance(sample, str):
        return bool(re.fullmatch(".*".join(map(re.escape, sample.split("…"))), whole))
    return sample == whole


def test_the_sample_oru_and_bundle_are_excerpts_of_what_is_issued(sqlite_client):
    page = DOCS / "samples.md"
    test = re.search(r"\{.*\}", blocks(page, "sh")[0], re.DOTALL)[0]
    segments = sqlite_client.post("/v1/analyze?format=hl7v2", content=test).text.split("\r")
    lines = blocks(page, "text")[0].splitlines()
    assert [line for line in lines if not is_excerpt([line], segments)] == []
    assert is_excerpt(lines, segments)
    bundle = sqlite_client.post("/v1/analyze?format=fhir", content=test).json()
    sample = json.loads(blocks(page, "json")[0])
    assert is_excerpt(sample, bundle)
    sample["entry"][1]["resource"]["valueQuantity"]["value"] = 1.86
    assert not is_excerpt(sample, bundle)


def test_the_reference_pages_python_and_tables(tmp_path):
    page = DOCS / "reference-equations.md"
    (code,), names = blocks(page, "python"), {}
    exec(code, names)
    one = names["one"]
    assert f"# {one.predicted:.3f}, {one.lln:.3f}, {one.z:.3f}\n" in code
    for table, index in zip(blocks(page, "csv"), ("fvc", "fev1"), strict=True):
        (tmp_path / f"{index}.csv").write_text(table)
        library = ReferenceLibrary([tmp_path / f"{index}.csv"])
        assert 3 < library.predict("clinic", index, sex="male", age_years=40, height_cm=175).lln < 4
