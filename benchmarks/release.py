"""This tree's time for the usual test, over that of release 0.1.0 beside it. Linux only.

python -m benchmarks.release [COMMIT]

It needs the repository's history, from which it exports the release.
"""

import secrets
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import orjson

from benchmarks.device_status import STROKES
from benchmarks.serving import body, cpu_ms, post, server

RELEASE = "2c9f285"
# Two processes of one release differ by up to 2%, so several pairs are started.
PAIRS = 3
WARM_UP = 15
REQUESTS = {"/v1/analyze": 300, "/v1/sessions": 70}
SITES = {"New": False, "Key, verified device": True}


def verify_device(client):
    test = orjson.loads(body())
    record = {"kind": "verification", "performed_at": test["performed_at"], "strokes": STROKES}
    client.post(f"/v1/devices/{test['device']['id']}/records", json=record).raise_for_status()
    assert client.post("/v1/analyze", json=test).json()["calibration"]["status"] == "verified"


def compare(old, new, route, requests):
    """Gives each one's times, and its CPU time. Each test goes to both, first to each in turn."""
    for _ in range(WARM_UP):
        for client in (old, new):
            post(client, route, body())
    times = {old: [], new: []}
    before = {client: cpu_ms(client.pid) for client in times}
    for number in range(requests):
        content = body()
        for client in (old, new) if number % 2 else (new, old):
            times[client].append(post(client, route, content))
    return [(times[client], cpu_ms(client.pid) - before[client]) for client in times]


def measure(source, *, in_use):
    key, found = secrets.token_hex(32) if in_use else None, defaultdict(list)
    for _ in range(PAIRS):
        with server(source=source, key=key) as old, server(key=key) as new:
            for client in (old, new) if in_use else ():
                verify_device(client)
            for route, requests in REQUESTS.items():
                found[route].append(compare(old, new, route, requests))
    return found


def main(commit=RELEASE):
    with tempfile.TemporaryDirectory() as folder:
        root = Path(__file__).parents[1]
        archive = subprocess.check_output(["git", "archive", commit], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        print("| Route | Server | Release 0.1.0 | Now | Ratio | Ratio of CPU time |")
        for site, in_use in SITES.items():
            for route, pairs in measure(f"{folder}/service", in_use=in_use).items():
                sides = list(zip(*pairs, strict=True))
                old_ms, new_ms = (median(t for times, _ in side for t in times) for side in sides)
                old_cpu, new_cpu = (sum(cpu for _, cpu in side) for side in sides)
                print(
                    f"| `{route}` | {site} | {old_ms:.1f} ms | {new_ms:.1f} ms"
                    f" | {new_ms / old_ms:.2f} | {new_cpu / old_cpu:.2f} |"
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
