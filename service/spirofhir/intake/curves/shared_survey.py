"""Shares the survey of a long table among processes, a stretch of rows to each.

A stretch is cut at a line's end, without knowing whether a row ends there. At the first that is not
plain whole rows, and before the rows that may be a footer, the survey goes on in one process.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import chain, islice
from typing import IO, Any, NamedTuple

from spirofhir.intake.curves.blocks import Stretch
from spirofhir.intake.curves.index import RowIndex, Run, runs_in
from spirofhir.intake.curves.layout import FOOTER_WITHIN
from spirofhir.intake.curves.survey import Survey
from spirofhir.intake.curves.table import Table
from spirofhir.model.errors import InputError

MapInOrder = Callable[[Callable[[Any], Any], Iterable[Any]], Generator[Any, None, None]]
"""Like `map`, in other processes."""

STRETCH_BYTES = 2**17
# A worker idles between tasks, so each takes several stretches.
STRETCHES_A_TASK = 8
_LONGEST_LINE_BYTES = 2**20


class _Findings(NamedTuple):
    survey: Survey
    runs: list[Run]
    repeated_headers: list[int]


def survey_shared(
    file: IO[bytes],
    first: Stretch,
    table: Table,
    survey: Survey,
    index: RowIndex,
    map_in_order: MapInOrder,
    on_progress: Callable[[], None],
) -> Stretch:
    """Adds rows to the survey and the index, and gives what it has read and not added.

    `first` is empty, and says where the rows begin.
    """
    file.seek(first.start)
    unadded: deque[Stretch] = deque()

    def stretches() -> Iterator[Stretch]:
        latest = first
        while data := file.read(STRETCH_BYTES) + file.readline(_LONGEST_LINE_BYTES):
            unadded.append(latest := latest.followed_by(data))
            yield latest

    waiting: deque[_Findings] = deque()
    unread = stretches()
    tasks = iter(lambda: list(islice(unread, STRETCHES_A_TASK)), [])
    with closing(map_in_order(partial(_findings_of_each, table), tasks)) as found:
        for findings in chain.from_iterable(found):
            if findings is None:
                break
            waiting.append(findings)
            while sum(one.survey.count for one in islice(waiting, 1, None)) > FOOTER_WITHIN:
                done = waiting.popleft()
                # Blank lines belong to the row above them.
                done.runs[-1] = done.runs[-1]._replace(end=waiting[0].runs[0].start)
                survey.extend(done.survey)
                index.add(done.runs)
                table.note_repeated_headers(done.repeated_headers)
                unadded.popleft()
            on_progress()
    return unadded[0]._replace(data=b"".join(one.data for one in unadded)) if unadded else first


def _findings_of_each(table: Table, stretches: list[Stretch]) -> list[_Findings | None]:
    return [_findings(table, stretch) for stretch in stretches]


def _findings(table: Table, stretch: Stretch) -> _Findings | None:
    # A row that is too wide may yet be part of a footer.
    with suppress(InputError):
        block = table.splitter.whole_rows(stretch)
        if block and len(block.rows):
            survey = Survey(table)
            survey.add(block.rows)
            return _Findings(survey, runs_in(table, block), block.repeated_headers)
    return None
