"""Runs `analyze` over its files, on all cores, writing each result as its turn comes."""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path

from spirofhir.cli.inputs import Identity, InputFile, count_files, find_files, identity
from spirofhir.cli.job import Job, Piece
from spirofhir.cli.outputs import FolderOutput, Inputs, StreamOutput
from spirofhir.cli.progress import Progress
from spirofhir.cli.summary import COLUMNS, NUMBER_COLUMNS, TEXT_COLUMNS
from spirofhir.cli.tasks import Unit, tasks
from spirofhir.cli.workers import core_count, started, unwinding_on_signals
from spirofhir.documents.spreadsheet import render_csv
from spirofhir.model.errors import InputError
from spirofhir.settings import load_settings
from spirofhir.tables.write import TYPED_ENDINGS, ending_of
from spirofhir.workflow.site import Site

_ENDINGS = {
    "json": ".result.json",
    "fhir": ".fhir.json",
    "pdf": ".pdf",
    "cda": ".cda.xml",
    "hl7v2": ".hl7",
}
# Several of these can follow one another in one file.
_SEPARATORS = {"table": b"\n", "csv": b"", "json": b"\n", "fhir": b"\n"}
# A worker takes about as long to start as this many files, or bytes of a table, take.
_FILES_A_WORKER = {"csv": 64, "json": 64}
_DOCUMENTS_A_WORKER = 8
_BYTES_A_TEST = 2**13

Outcome = tuple[InputFile, float, Iterable[Piece]]
"""A file, the share of it that is done with these pieces, and the pieces."""


class _Destination:
    def __init__(self, paths: list[Path], output: str | None, job: Job, stack: ExitStack) -> None:
        inputs = Inputs([*paths, *filter(None, [job.flags.session_file])])
        self._format, self._one_test = job.format, job.flags.test is not None
        self._path = Path(output) if output and output != "-" else None
        several = len(paths) > 1 or paths[0].is_dir()
        self._sink: FolderOutput | StreamOutput
        if self._path and output and self._wants_folder(self._path, output, several=several):
            self._sink = FolderOutput(self._path, inputs, _ENDINGS[job.format])
        elif several and job.format not in _SEPARATORS:
            raise InputError("Several documents need a folder to go in", path="--output")
        elif job.format == "pdf" and self._path is None and sys.stdout.isatty():
            raise InputError("Name a file for the PDF", path="--output")
        elif job.format != "csv" and self._path and ending_of(self._path) in TYPED_ENDINGS:
            raise InputError(
                "This ending is for the table of a batch: --format csv", path="--output"
            )
        else:
            header = render_csv([COLUMNS]) if job.format == "csv" else b""
            self._sink = stack.enter_context(StreamOutput(self._path, inputs, header))
            self._sink.layout.text_columns = TEXT_COLUMNS
            self._sink.layout.number_columns = NUMBER_COLUMNS

    def _wants_folder(self, path: Path, written: str, *, several: bool) -> bool:
        if self._format not in _ENDINGS:
            return False
        return path.is_dir() or written.endswith(("/", os.sep)) or (several and not path.suffix)

    def identity(self) -> Identity | None:
        return identity(self._path or 1)

    def write(self, file: InputFile, piece: Piece) -> None:
        if isinstance(self._sink, FolderOutput):
            self._sink.write(file.name, piece.test, piece.data)
        elif piece.test and not self._one_test and self._format not in _SEPARATORS:
            raise InputError(
                "The file holds several tests: name a folder, with / at its end, or give --test",
                path="--output",
            )
        else:
            self._sink.write(piece.data + _SEPARATORS.get(self._format, b""))

    def open(self) -> None:
        if isinstance(self._sink, StreamOutput):
            self._sink.write(b"")


def run_batch(paths: list[Path], output: str | None, job: Job, jobs: int | None) -> bool:
    """Analyzes the files and writes the results. Says whether every test succeeded."""
    site = Site.from_settings(load_settings())
    job.check(site)
    if output is None and sys.stdout.isatty():
        job = replace(job, terminal_width=shutil.get_terminal_size().columns)
    with unwinding_on_signals(), ExitStack() as stack:
        destination = _Destination(paths, output, job, stack)
        left_out = {destination.identity(), identity(2), identity(job.flags.session_file or 2)}
        files = partial(find_files, paths, left_out)
        total, total_bytes = count_files(files())
        job.flags.check_fit(total)
        has_folder = any(path.is_dir() for path in paths)
        progress = Progress(total, total_bytes, "analyzed", is_batch=total > 1 or has_folder)
        stack.callback(progress.clear)
        if has_folder:
            # It must exist to be known among the files, if it lies in a folder that is read.
            destination.open()
            left_out.add(destination.identity())
        count = _worker_count(job, jobs, total, total_bytes)
        workers = stack.enter_context(started(count)) if count > 1 else None
        reader = replace(job.flags.reader(), map_in_order=workers.in_order if workers else None)
        work = stack.enter_context(closing(tasks(files(), reader, progress.checking)))
        if workers:
            done = workers.in_order(partial(_work, job), work)
            _write_all(chain.from_iterable(done), destination, progress)
        else:
            _write_all(_outcomes(job, chain.from_iterable(work), site), destination, progress)
    progress.finish()
    return not progress.failures


def _write_all(outcomes: Iterable[Outcome], destination: _Destination, progress: Progress) -> None:
    for file, share, pieces in outcomes:
        for piece in pieces:
            if piece.error:
                progress.fail(file.path, piece.test, piece.error)
                continue
            if sys.stdout.isatty():
                progress.clear()
            destination.write(file, piece)
            progress.test_done(piece.findings)
        progress.advance(file.size, share)


def _worker_count(job: Job, jobs: int | None, files: int, total_bytes: int) -> int:
    tests = files if job.flags.test else max(files, total_bytes // _BYTES_A_TEST)
    if jobs:
        return min(jobs, tests)
    return min(core_count(), tests // _FILES_A_WORKER.get(job.format, _DOCUMENTS_A_WORKER))


def _outcomes(job: Job, units: Iterable[Unit], site: Site) -> Iterator[Outcome]:
    return ((unit.file, unit.share, job.pieces(unit, site)) for unit in units)


@cache
def _worker_site() -> Site:
    return Site.from_settings(load_settings())


def _work(job: Job, task: list[Unit]) -> list[Outcome]:
    outcomes = _outcomes(job, task, _worker_site())
    return [(file, share, list(pieces)) for file, share, pieces in outcomes]
