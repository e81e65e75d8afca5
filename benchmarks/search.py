"""Searches and polls with 100,000 stored reports against the same with 10,000, from one run.

    python -m benchmarks.search [URLs of two empty PostgreSQL databases]

The reports that are found are real. The rest are rows of the index, with 5 Observations each.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from statistics import median

from spirofhir.workflow import issue
from tests.support.fhir_api import FEV1, get, resources, visit
from tests.support.fhir_bulk import fill
from tests.support.service import running, session_data

SIZES = (10_000, 100_000)
OBSERVATIONS = 5
ROUNDS = 40
# Each with the number of resources that it must find.
SEARCHES = {
    "a patient's reports": ("DiagnosticReport?patient.identifier=urn:x|A%26B", 4),
    "a patient's FEV1": (f"Observation?patient.identifier=urn:x|A%26B&code={FEV1}&_sort=-date", 4),
    "a patient": ("Patient?identifier=urn:x|A%26B", 1),
    "a poll with news": ("DiagnosticReport?_lastUpdated=gt2025&_sort=_lastUpdated", 4),
    "a poll without": ("DiagnosticReport?_lastUpdated=gt2999&_sort=_lastUpdated", 0),
}


def time_searches(clients):
    """The two servers take turns, so that the machine's load falls on both alike."""
    for name, (url, expected) in SEARCHES.items():
        taken = [[] for _ in clients]
        for _ in range(ROUNDS):
            for client, times in zip(clients, taken, strict=True):
                start = time.perf_counter()
                bundle = get(client, url)
                times.append(time.perf_counter() - start)
                assert len(resources(bundle)) == expected
        small, large = (median(times) * 1e3 for times in taken)
        print(f"{name:22}{small:7.1f} ms{large:7.1f} ms{large / small:7.2f}")


def time_indexing(client):
    """This process's CPU time for the usual report, without the database server's."""
    taken = {"index_entries": [], "write_index": []}

    def timed(function, times):
        def call(*arguments):
            start = time.thread_time()
            answer = function(*arguments)
            times.append(time.thread_time() - start)
            return answer

        return call

    for name, times in taken.items():
        setattr(issue, name, timed(getattr(issue, name), times))
    for n in range(15):
        client.submit(session_data(id=f"timed-{n}"))
    for name, times in taken.items():
        print(f"{name:22}{median(times) * 1e3:7.1f} ms of CPU a report")


def main(urls):
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        urls = urls or [f"sqlite:///{folder}/{size}.db" for size in SIZES]
        clients = [stack.enter_context(running(url)) for url in urls]
        for client, size in zip(clients, SIZES, strict=True):
            for name in "abcd":
                client.submit(visit(name))
            fill(client.service.database, range(size - 4), OBSERVATIONS)
        print(f"{'':22}{SIZES[0]:10,}{SIZES[1]:10,}  ratio")
        time_searches(clients)
        time_indexing(clients[-1])


if __name__ == "__main__":
    main(sys.argv[1:])
