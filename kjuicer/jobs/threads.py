"""Spreading work over threads. The search and torch release the GIL, so threads use all cores."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from contextvars import ContextVar
from threading import Semaphore
from typing import TypeVar

from kjuicer.workers import Workers

T = TypeVar("T")
R = TypeVar("R")

# In a job's thread: the cores of the step that have no job left to run.
spare_cores: ContextVar[Semaphore | None] = ContextVar("spare_cores", default=None)


def num_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def ordered_map(
    work: Callable[[T], R], items: Iterable[T], num_threads: int
) -> Generator[R, None, None]:
    """Like `map`. It reads only a few items ahead, so that inputs can stream."""
    if num_threads == 1:
        yield from map(work, items)
        return
    pending: deque[Future[R]] = deque()
    with Workers(num_threads, wait=False) as workers:
        for item in items:
            pending.append(workers.submit(work, item))
            if len(pending) > 2 * num_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def elastic_map(
    work: Callable[[T], R], items: Iterable[T], num_threads: int
) -> Generator[R, None, None]:
    """Like `ordered_map`, but a job with one thread takes over the cores of finished jobs."""
    items, spare, borrowed = iter(items), spare_cores.get(), 0
    if num_threads > 1 or spare is None:
        yield from ordered_map(work, items, num_threads)
        return
    try:
        for item in items:
            yield work(item)
            while spare.acquire(blocking=False):
                borrowed += 1
            if borrowed:
                yield from ordered_map(work, items, 1 + borrowed)
    finally:
        if borrowed:
            spare.release(borrowed)
