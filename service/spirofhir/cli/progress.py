"""Tells on standard error how a run over files is going, what failed, and how it ended."""

import re
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

from spirofhir.cli.progress_bar import ProgressBar
from spirofhir.cli.read_flags import in_flags

_CAUSES_KEPT = 100
_CAUSES_SHOWN = 5
_LONGEST_CAUSE = 100
# What differs from test to test within one cause.
_PLACE = re.compile(r"\bline \d+(?![\d=])(, column \d+)?(, sample \d+)?(: )?|\[\d+\]")


class Progress:
    """Counts files, tests and failures, and shows them with the time left."""

    def __init__(self, files: int, total_bytes: int, verb: str, *, is_batch: bool) -> None:
        """A run that `is_batch` ends with a summary even if it held one test."""
        self.failures = 0
        self._total_files, self._total_bytes = files, total_bytes
        self._verb, self._is_batch = verb, is_batch
        self._files = self._tests = self._retracted = self._bytes = 0
        self._causes: Counter[str] = Counter()
        self._last_fault = Path(), "", 0
        self._findings: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._bar, self._started = ProgressBar(), time.monotonic()

    def test_done(self, findings: Mapping[str, str] = {}) -> None:
        """Counts one test, and its value under each heading of the summary."""
        self._tests += 1
        for heading, value in findings.items():
            self._findings[heading][value] += 1

    def test_retracted(self) -> None:
        """Counts a test that was not stored, because its report is retracted."""
        self._retracted += 1

    def fail(self, path: Path, test: int | None, cause: str) -> None:
        """Counts and reports the failure of a file, or of one of its tests."""
        self.failures += 1
        kind = _PLACE.sub("", cause)
        if kind in self._causes or len(self._causes) < _CAUSES_KEPT:
            self._causes[kind] += 1
        if test and len(cause) > _LONGEST_CAUSE:
            if self._last_fault[:2] == (path, cause):
                cause = f"The same fault as test {self._last_fault[2]}"
            else:
                self._last_fault = path, cause, test
        self.say(f"{path}{f', test {test}' if test else ''}: {cause}")

    def checking(self, share: float) -> None:
        """Shows how much of a table has been checked, which comes before its first test."""
        self._bar.show(None, f"{self._counts()}. Checking a table: {share:.0%}")

    def advance(self, size: int, share: float) -> None:
        """Notes that `share` of a file of `size` bytes is done, and redraws if that is due."""
        done = self._bytes + size * share
        if share == 1:
            self._files, self._bytes = self._files + 1, self._bytes + size
        self._bar.show(done / self._total_bytes, self._counts())

    def clear(self) -> None:
        """Makes room for a line of output on the same terminal."""
        self._bar.clear()

    def say(self, line: str) -> None:
        """Prints a message."""
        self.clear()
        sys.stderr.write(f"{in_flags(line)}\n")

    def finish(self) -> None:
        """Prints the closing summary."""
        self.clear()
        if not self._is_batch and self._tests + self._retracted + self.failures < 2:
            return
        self.say(f"{self._counts()}, in {time.monotonic() - self._started:.1f} s")
        shown = self._causes.most_common(_CAUSES_SHOWN)
        for cause, count in shown:
            self.say(f"  {count:,} failed: {_shortened(cause)}")
        if others := self.failures - sum(count for _, count in shown):
            self.say(f"  {others:,} failed for other causes")
        for heading, counts in self._findings.items():
            total = counts.total()
            ranked = sorted(counts.items()) if "grade" in heading else counts.most_common()
            shares = ", ".join(f"{value} {100 * count / total:.3g}%" for value, count in ranked)
            self.say(f"  {heading}, of {total:,}: {shares}")

    def _counts(self) -> str:
        retracted = f" {self._retracted:,} retracted," if self._retracted else ""
        return (
            f"{self._files}/{self._total_files} files: {self._tests:,} tests {self._verb},"
            f"{retracted} {self.failures:,} failed"
        )


def _shortened(cause: str) -> str:
    """Keeps the start, and what follows the last colon, which is the remedy as a rule."""
    start, rest = cause[:_LONGEST_CAUSE], cause[_LONGEST_CAUSE:]
    left_out, colon, remedy = rest.rpartition(": ")
    return f"{start}...{colon}{remedy}" if left_out else cause
