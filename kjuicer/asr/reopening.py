"""Pickling an object that holds models, as the arguments that open it again."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

Self = TypeVar("Self", bound="Reopenable")


class Reopenable:
    """A subclass calls `_remember` from its constructor. Its `options` travel too."""

    options: Any

    def _remember(
        self, constructor: Callable[..., None], arguments: Mapping[str, Any], files: set[str]
    ) -> None:
        """`files` names the arguments that may be paths. The other process may be elsewhere."""
        self._constructor = constructor
        self._arguments = {
            name: _absolute(value) if name in files else value for name, value in arguments.items()
        }

    def __getstate__(self) -> tuple[Callable[..., None], dict[str, Any], Any]:
        return self._constructor, self._arguments, self.options

    def __setstate__(self, state: tuple[Callable[..., None], dict[str, Any], Any]) -> None:
        constructor, arguments, options = state
        constructor(self, **arguments)
        self.options = options

    def __copy__(self: Self) -> Self:
        """A copy shares the models."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def _absolute(value: Any) -> Any:
    is_path = isinstance(value, str | Path) and value and os.path.exists(value)
    return os.path.abspath(value) if is_path else value
