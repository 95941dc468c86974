"""What the jobs of a step do, in a form that can travel to another machine as JSON."""

import dataclasses
import sys
import types
import typing
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.data.transcribed_files import TranscribedFiles
from kjuicer.errors import KjuicerError


@dataclass(frozen=True)
class Job:
    """One of the jobs of a task. It writes into `dir` only, and calls `tick` for each utterance."""

    number: int  # From 1.
    count: int
    dir: Path
    tick: Callable[[], None]


class Task(ABC):
    """The base of a frozen dataclass that describes all the jobs of a step.

    Its fields are paths, text, numbers, booleans and other dataclasses, such as options; or lists,
    tuples and dictionaries of those; or one of them or None. Give a new field a default, so that
    the unfinished jobs of earlier releases are still recognized. For the same reason, a class that
    is renamed gives its old name as `stored_name`.
    """

    stored_name: typing.ClassVar[str | None] = None

    @abstractmethod
    def inputs(self) -> Iterable[Path | str]:
        """The files that the result depends on, present or not. When one changes, jobs are redone.

        A directory stands for the files directly in it, and an scp file for its targets too.
        Text is taken as an entry of an scp file.
        """

    @property
    def needs_gpu(self) -> bool:
        """Whether an option called `device`, at any depth, names one."""
        return any(str(device).startswith("cuda") for device in _values_of("device", self))

    def prepare(self) -> Any:
        """Load what the jobs share. It runs once in each process, and threads share the result."""
        return None

    @abstractmethod
    def run(self, shared: Any, job: Job) -> Any:
        """Do one job. Return a small summary that JSON can hold."""


def data_inputs(data: Path) -> list[Path | str]:
    """The inputs that a data directory or a manifest stands for."""
    storage = Corpus(data).storage
    if isinstance(storage, KaldiDir):
        return [data]
    features = (line.text for line in storage.feature_entries.values())
    texts = storage.transcripts.values() if isinstance(storage, TranscribedFiles) else ()
    return [data, *features, *texts, *map(str, storage.recordings.values())]


def to_json(task: Task) -> dict[str, Any]:
    cls = type(task)
    return {"module": cls.__module__, "class": cls.__name__, "fields": _plain(task)}


def chosen_fields(item: Any) -> list[str]:
    """The fields of a dataclass that are not at their defaults."""

    def default(field: dataclasses.Field) -> Any:
        return field.default_factory() if callable(field.default_factory) else field.default

    return [f.name for f in dataclasses.fields(item) if getattr(item, f.name) != default(f)]


def essentials(value: Any) -> Any:
    """A task or options as JSON, without defaults: the same in a release that has more options."""
    return _plain(value, lambda item: sorted(chosen_fields(item)))


def from_json(description: dict[str, Any]) -> Task:
    """Only the package's own modules are ever imported, and only a `Task` is ever built."""
    name = description["module"]
    module = import_module(name) if name.startswith("kjuicer.") else sys.modules.get(name)
    cls = getattr(module, description["class"], None)
    if not (isinstance(cls, type) and issubclass(cls, Task)):
        raise KjuicerError(f"{name}.{description['class']} is not a kind of job")
    return typing.cast(Task, _typed(description["fields"], cls))


def _all_fields(item: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(item)]


def _values_of(name: str, item: Any) -> Iterator[Any]:
    for field in _all_fields(item) if dataclasses.is_dataclass(item) else ():
        value = getattr(item, field)
        yield from [value] if field == name else _values_of(name, value)


def _plain(value: Any, fields: Callable[[Any], list[str]] = _all_fields) -> Any:
    if dataclasses.is_dataclass(value):
        return {name: _plain(getattr(value, name), fields) for name in fields(value)}
    if isinstance(value, dict):
        return {key: _plain(item, fields) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, fields) for item in value]
    return str(value) if isinstance(value, Path) else value


def _typed(value: Any, kind: Any) -> Any:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if value is None:
        return None
    if origin in (typing.Union, types.UnionType):
        return _typed(value, parts[0])
    if origin is dict:
        return {parts[0](key): _typed(item, parts[1]) for key, item in value.items()}
    if origin is tuple and parts[-1] is not ...:
        return tuple(_typed(item, part) for item, part in zip(value, parts, strict=True))
    if origin in (list, tuple):
        return origin(_typed(item, parts[0]) for item in value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: _typed(item, hints[name]) for name, item in value.items()})
    return Path(value) if kind is Path else value
