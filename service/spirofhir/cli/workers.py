"""Spreads a long run over processes, and leaves none behind however the run ends."""

import gc
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, TypeVar, cast

from spirofhir.model.errors import UnavailableError

Item = TypeVar("Item")
Done = TypeVar("Done")

# How many results of each worker may wait for an earlier, slower one.
_RESULTS_A_WORKER = 4
_STOPPING_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Makes SIGTERM and SIGHUP end the command as Ctrl-C does, so that it clears up."""

    def stop(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    # Under nohup, SIGHUP is ignored and must stay so.
    numbers = [n for n in _STOPPING_SIGNALS if signal.getsignal(n) == signal.SIG_DFL]
    with _handled(numbers, stop):
        yield


@dataclass
class _Task:
    outcome: tuple[Any, Exception | None] | None = None


class Workers:
    """Processes that map functions over items. Each has its own pipe, so that the death of one
    cannot leave another waiting.
    """

    def __init__(self, pipes: list[Connection]) -> None:
        self._most_in_hand = _RESULTS_A_WORKER * len(pipes)
        self._idle = list(pipes)
        self._busy: dict[Connection, _Task] = {}
        self._functions: dict[Connection, object] = {}

    def in_order(
        self, function: Callable[[Item], Done], items: Iterable[Item]
    ) -> Generator[Done, None, None]:
        """Maps `function` over `items`, with few in hand at a time. Making an item may map too."""
        tasks: deque[_Task] = deque()
        for item in items:
            while not self._idle or len(tasks) == self._most_in_hand:
                yield from self._due(tasks)
            tasks.append(self._send(function, item))
        while tasks:
            yield from self._due(tasks)

    def _send(self, function: object, item: object) -> _Task:
        pipe = self._idle.pop()
        is_known = self._functions.get(pipe) is function
        self._functions[pipe], self._busy[pipe] = function, _Task()
        with _noticing_death():
            pipe.send((None if is_known else function, item))
        return self._busy[pipe]

    def _due(self, tasks: deque[_Task]) -> Iterator[Any]:
        """Gives the first task's result if it has come, or else waits for any worker."""
        if tasks and (outcome := tasks[0].outcome):
            tasks.popleft()
            if outcome[1]:
                raise outcome[1]
            yield outcome[0]
            return
        for pipe in cast("list[Connection]", wait(list(self._busy))):
            with _noticing_death():
                self._busy.pop(pipe).outcome = pipe.recv()
            self._idle.append(pipe)


def in_order(
    function: Callable[[Item], Done], items: Iterable[Item], jobs: int
) -> Generator[Done, None, None]:
    """Maps `function` over `items` in `jobs` processes, or in this one for fewer than two.

    Closing the generator ends the processes.
    """
    if jobs < 2:
        yield from map(function, items)
        return
    with started(jobs) as workers:
        yield from workers.in_order(function, items)


@contextmanager
def started(jobs: int) -> Iterator[Workers]:
    """Starts worker processes, and ends them with the block."""
    forks = _has_one_thread()
    context: Any = multiprocessing.get_context("fork" if forks else "spawn")
    processes, pipes = [], []
    try:
        # Ctrl-C is this process's to handle, and a worker inherits that it is ignored.
        with _handled([signal.SIGINT], signal.SIG_IGN):
            for _ in range(jobs):
                ours, theirs = context.Pipe()
                pipes.append(ours)
                arguments = theirs, pipes if forks else []
                process = context.Process(target=_work, args=arguments, daemon=True)
                process.start()
                theirs.close()
                processes.append(process)
        yield Workers(pipes)
    finally:
        for process in processes:
            process.kill()
        for process, pipe in zip(processes, pipes, strict=False):
            process.join()
            pipe.close()


def _has_one_thread() -> bool:
    """Only then is a fork safe. It spares each worker a second of imports. Linux alone tells."""
    with suppress(OSError):
        return sum(1 for _ in Path("/proc/self/task").iterdir()) == 1
    return False


@contextmanager
def _noticing_death() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        raise UnavailableError(
            "A worker was killed, perhaps for want of memory, and the run is incomplete:"
            " try fewer --jobs"
        ) from None


def _work(pipe: Connection, inherited: list[Connection]) -> None:
    # With the main process's ends closed here, the pipe breaks if that process is killed.
    for end in inherited:
        end.close()
    # The collector would otherwise visit, and so copy, every object that a fork shares.
    gc.freeze()
    function: Any = None
    with suppress(EOFError, OSError):
        while True:
            new_function, item = pipe.recv()
            function = new_function or function
            try:
                outcome = function(item), None
            except Exception as error:
                pipe.send((None, error))
            else:
                pipe.send(outcome)


@contextmanager
def _handled(numbers: list[Any], handler: Any) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
