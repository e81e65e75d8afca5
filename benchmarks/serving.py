"""A real server on a new SQLite file, and the usual test to send it. Linux only."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path

import httpx
import numpy as np
import orjson

from spirofhir.simulator.scenarios import example

JSON = {"Content-Type": "application/json"}
VARIANTS = 50
_numbers = count()


@cache
def _template(seed, denser):
    session = example("usual", seed)
    session["id"] = session["patient"]["identifier"]["value"] = "@NUMBER@"
    for maneuver in session["maneuvers"]:
        curve = maneuver["curve"]
        at = np.arange(len(curve["samples"]) * denser) / denser
        samples = np.interp(at, np.arange(len(curve["samples"])), curve["samples"])
        samples[-1] = 12.345  # stands for a last sample that makes each curve a new one
        curve["samples"] = samples.round(3).tolist()
        curve["sample_interval_s"] /= denser
    return orjson.dumps(session)


def body(denser=1):
    """A new test of a new patient. The maneuvers vary, because typst remembers what it has set."""
    number = next(_numbers)
    template = _template(number % VARIANTS, denser)
    return template.replace(b"@NUMBER@", b"%d" % number).replace(b"12.345]", b"0.0%05d]" % number)


@contextmanager
def server(*arguments, source=None, key=None):
    """Gives a client. `source` is a folder with another version of the package."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    with tempfile.TemporaryDirectory() as name, Path(name, "log").open("wb") as log:
        env = {key: value for key, value in os.environ.items() if not key.startswith("SPIROFHIR_")}
        env["SPIROFHIR_DATABASE_URL"] = f"sqlite:///{name}/db"
        env |= {"PYTHONPATH": str(source)} if source else {}
        env |= {"SPIROFHIR_ADMIN_KEY": key} if key else {}
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        command = [sys.executable, "-m", "spirofhir", "serve", "--port", str(port), *arguments]
        process = subprocess.Popen(command, env=env, cwd=name, stdout=log, stderr=log)
        try:
            url = f"http://127.0.0.1:{port}"
            with httpx.Client(
                base_url=url, headers=headers, timeout=600, trust_env=False
            ) as client:
                client.pid, client.folder = process.pid, Path(name)
                _wait_until_up(client, process)
                yield client
        finally:
            process.terminate()
            process.wait()


def _wait_until_up(client, process):
    while process.poll() is None:
        with suppress(httpx.TransportError):
            return client.get("/healthz")
        time.sleep(0.1)
    sys.exit((client.folder / "log").read_text())


def post(client, route, content, **headers):
    """Returns the milliseconds that it took."""
    started = time.perf_counter()
    client.post(route, content=content, headers=JSON | headers).raise_for_status()
    return (time.perf_counter() - started) * 1e3


def peak_mib(pid):
    """The sum of the peaks of a process and its children, whether or not they came together."""
    try:
        own = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    except (OSError, IndexError):
        return 0  # it has just ended
    children = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                children.append(stat.parent.name)
    return own + sum(peak_mib(int(child)) for child in children)


def cpu_ms(pid):
    """The CPU time that a process has used so far, in all of its threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) * 1e3 / os.sysconf("SC_CLK_TCK")
