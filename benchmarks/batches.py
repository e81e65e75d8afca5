"""How `spirofhir analyze` scales with cores and with rows, and what reading a long upload costs.

Run with `python -m benchmarks.batches [PEOPLE]`, on Linux. Each figure is of a whole command.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tests.support.cohorts import COHORT_FLAGS, long_rows, uk_biobank_rows

_READ_UPLOAD = """
import sys
from pathlib import Path
from spirofhir.intake.options import ReadOptions
from spirofhir.intake.read import read_tests
options = ReadOptions(conditions="btps", performed_at="2026-03-01T09:30:00Z")
tests = read_tests(Path(sys.argv[1]).read_bytes(), options=options)
assert not any(isinstance(test.outcome, Exception) for test in tests)
"""
_LONG_ROWS_A_PERSON = 1473
PAIRS = 3


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mib: float
    """The sum of each process's own peak."""


def run(arguments: list[str], cores: set[int]) -> Run:
    peaks: dict[int, int] = {}
    start = time.perf_counter()
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(
            [sys.executable, *arguments],
            stderr=errors,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        ) as command,
    ):
        while not (ended := os.wait4(command.pid, os.WNOHANG))[0]:
            note_peaks(command.pid, peaks)
            time.sleep(0.02)
        _, status, usage = ended
        errors.seek(0)
        if status:
            sys.exit(errors.read().decode()[:2000])
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Run(time.perf_counter() - start, cpu_seconds, sum(peaks.values()) / 1024)


def note_peaks(pid: int, peaks: dict[int, int]) -> None:
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
            peaks[pid] = int(found[1])
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            note_peaks(int(child), peaks)


def write(path: Path, rows: Iterable[tuple]) -> Path:
    with path.open("w") as file:
        file.writelines(",".join(map(str, row)) + "\n" for row in rows)
    return path


def analyze(path: Path, cores: list[int]) -> Run:
    flags = [*COHORT_FLAGS.split(), "--timezone", "UTC", "--jobs", str(len(cores))]
    output = str(path.with_name("results.csv"))
    return run(["-m", "spirofhir", "analyze", str(path), *flags, "--output", output], set(cores))


def compare(name: str, few: Path, many: Path, cores: list[int]) -> None:
    small = analyze(few, cores)
    # The machine's own speed drifts, so the pair with the median ratio is given.
    pairs = [(analyze(many, cores[:1]), analyze(many, cores)) for _ in range(PAIRS)]
    one, both = sorted(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)[PAIRS // 2]
    print(
        f"{name}, {many.stat().st_size / 2**20:.0f} MiB:"
        f" {one.seconds:.1f} s on one core, {one.seconds / both.seconds:.2f} times as fast on two"
        f" (CPU {one.cpu_seconds:.1f} s and {both.cpu_seconds:.1f} s);"
        f" {both.peak_mib:.0f} MiB, {both.peak_mib / small.peak_mib:.2f} times that for a tenth"
    )


def main(people: int) -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    with tempfile.TemporaryDirectory() as scratch:
        few, many = Path(scratch, "few.csv"), Path(scratch, "many.csv")
        for name, rows, count in (
            ("UK Biobank layout", uk_biobank_rows, people),
            ("Long layout", long_rows, people * 3 // 4),
        ):
            write(few, rows(count // 10))
            write(many, rows(count))
            compare(f"{name}, {count:,} people", few, many, cores)
        write(many, long_rows(999_999 // _LONG_ROWS_A_PERSON))
        write(few, long_rows(1))
        idle, upload = (run(["-c", _READ_UPLOAD, str(path)], set(cores)) for path in (few, many))
    print(
        f"Reading an upload of a million rows: {upload.cpu_seconds - idle.cpu_seconds:.1f} s and"
        f" {upload.peak_mib - idle.peak_mib:.0f} MiB more than one of a single test"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 6000)
