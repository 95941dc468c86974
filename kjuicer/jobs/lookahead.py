"""Computing a sequence ahead of its reader, while a core has nothing else to do."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import TypeVar

from kjuicer.workers import Workers

T = TypeVar("T")


class Cores:
    """Counts how many of `count` cores are at work."""

    def __init__(self, count: int) -> None:
        self._count, self._busy, self._lock = count, 0, Lock()

    @contextmanager
    def working(self) -> Iterator[None]:
        with self._lock:
            self._busy += 1
        try:
            yield
        finally:
            with self._lock:
                self._busy -= 1

    def ahead(self, items: Iterable[T]) -> Iterator[T]:
        """The items, none of which is None. If a core is idle, it computes the next one while the
        caller works on this one."""
        if self._count == 1:
            yield from items
            return
        source = iter(items)
        item = next(source, None)
        with Workers(1, wait=False) as helper:
            while item is not None:
                if self._busy < self._count:
                    with self.working():
                        following = helper.submit(next, source, None)
                        yield item
                        item = following.result()
                else:
                    yield item
                    item = next(source, None)
