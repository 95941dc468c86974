"""Keeping what passes read again and again, as far as memory allows."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from threading import Lock
from typing import Any, TypeVar

T = TypeVar("T")


class StreamCache:
    """Holds one version of the stream in each slot, whole or not at all, within a budget."""

    def __init__(self, num_bytes: int) -> None:
        self._free = num_bytes
        self._held: dict[Hashable, tuple[Hashable, list[Any], int]] = {}
        self._lock = Lock()

    def stream(
        self, slot: Hashable, version: Hashable, source: Iterable[T], size: Callable[[T], int]
    ) -> Iterator[T]:
        """The items of `source`, which is not touched if they are held."""
        held_version, held, taken = self._held.get(slot, (None, [], 0))
        if held and held_version == version:
            yield from held
            return
        self._held.pop(slot, None)
        held, fits = [], True
        try:
            self._reserve(-taken)
            taken = 0
            for item in source:
                if fits := fits and self._reserve(size(item)):
                    held.append(item)
                    taken += size(item)
                elif held:
                    self._reserve(-taken)
                    held, taken = [], 0
                yield item
            self._held[slot], taken = (version, held, taken), 0
        finally:
            self._reserve(-taken)

    def _reserve(self, num_bytes: int) -> bool:
        with self._lock:
            if num_bytes > self._free:
                return False
            self._free -= num_bytes
            return True
