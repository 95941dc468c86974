"""Threads that stop when their caller does, as after Ctrl-C, which only the main thread gets."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from threading import Event
from typing import Any, TypeVar

T = TypeVar("T")

# In a worker: the signal of its own pool, and of each pool that this one works for.
_signals: ContextVar[tuple[Event, ...]] = ContextVar("signals", default=())


def check_stopped() -> None:
    """Raise in a worker whose result no one waits for. The core's long loops call this."""
    if any(signal.is_set() for signal in _signals.get()):
        raise CancelledError


class Workers:
    """A pool of threads for a ``with`` block. Work that is unfinished at its end is stopped.

    With `wait`, no thread outlives the block. Leave that off if the work may wait for input.
    """

    def __init__(self, count: int | None, *, wait: bool) -> None:
        self._pool = ThreadPoolExecutor(count)
        self._wait = wait
        self._stopped = Event()

    def submit(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        context = copy_context()
        context.run(_signals.set, (*_signals.get(), self._stopped))
        return self._pool.submit(context.run, work, *arguments)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._pool.shutdown(wait=self._wait, cancel_futures=True)
