"""The folder in which the jobs of one task leave their results.

It is named by a digest of the task and its inputs, so that results of other runs are never found.
A job works in a folder of its own and renames it when done, so that it may be killed, or run twice.

task.json (version 2) has the package's version, the number of jobs, the working directory, and the
task's class, paths and options. Each finished job has a numbered folder, whose .result.json holds
its summary and its files' sizes.
"""

import errno
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kjuicer import __version__
from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import write_text
from kjuicer.io.encodings import LEGACY_ENCODING
from kjuicer.io.pipes import REFUSE_PIPES
from kjuicer.jobs.migration import changed_jobs, old_task
from kjuicer.jobs.task import Job, Task, essentials, from_json, to_json
from kjuicer.log import logger

FORMAT_VERSION = 2
_RESULT = ".result.json"
_LARGEST_HASHED = 1 << 22  # Of a larger file, only the size and the time count.
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, ImportError)
_OFFSET = re.compile(r"(:[0-9]+)?(\[[0-9:,]*\])?$")


@dataclass(frozen=True)
class Finished:
    """A finished job: the folder that it wrote to, and the summary that it returned."""

    number: int
    dir: Path
    value: Any

    def move(self, name: str, target: Path) -> None:
        shutil.move(self.dir / name, target)


@dataclass(frozen=True)
class Batch:
    task: Task
    count: int
    dir: Path
    cwd: str
    refuse_pipes: str
    encoding: str

    @classmethod
    def create(cls, task: Task, count: int, root: Path) -> "Batch":
        """Make a folder in `root`, or take up that of the same work. Others there are deleted."""
        found = {"version": FORMAT_VERSION, "kjuicer": __version__, **_conditions(count)}
        settings = found["cwd"], found["refuse_pipes"], found["encoding"]
        batch = cls(task, count, root / digest(task, count), *settings)
        for folder in [] if batch.dir.exists() else list(root.glob("*")):
            batch._take_up_old(folder)
        batch.dir.mkdir(parents=True, exist_ok=True)
        for stale in [*root.iterdir(), *batch.dir.glob("*.part")]:
            if stale != batch.dir:
                shutil.rmtree(stale, ignore_errors=True)
        write_text(batch.file, json.dumps(found | {"task": to_json(task)}, indent=1))
        return batch

    def _take_up_old(self, folder: Path) -> None:
        """Continue in a folder of version 1, if it is of this task and these inputs."""
        try:
            found = json.loads((folder / self.file.name).read_bytes())
            if found["version"] != 1 or old_task(found["task"]) != self.task:
                return
        except (OSError, KjuicerError, *_MALFORMED):
            return
        if folder.name != old_digest(found["task"], self.count, self.task.inputs()):
            return
        changed = [folder / str(number) for number in changed_jobs(self.task, self.count)]
        if finished := list(filter(Path.exists, changed)):
            logger.info("Doing %d jobs again, since jobs now have Kaldi's shares", len(finished))
        for job in finished:
            shutil.rmtree(job)
        folder.rename(self.dir)

    @classmethod
    def read(cls, file: Path) -> "Batch":
        try:
            found = json.loads(file.read_bytes())
            if found["version"] == 1:
                raise KjuicerError(
                    f"{file} is from an earlier kjuicer, whose jobs had other utterances; "
                    "run the step again, which takes up its work"
                )
            if (found["version"], found["kjuicer"]) != (FORMAT_VERSION, __version__):
                raise KjuicerError(
                    f"{file} is from kjuicer {found['kjuicer']}, and this is {__version__}; "
                    "install one version on all machines"
                )
            settings = found["cwd"], found["refuse_pipes"], found["encoding"]
            return cls(from_json(found["task"]), int(found["count"]), file.parent, *settings)
        except _MALFORMED as error:
            raise KjuicerError(f"{file}: not a description of jobs ({error!r})") from None

    @property
    def file(self) -> Path:
        return self.dir / "task.json"

    def enter(self) -> None:
        """Give this process the working directory of the step's, and its rules for inputs."""
        os.chdir(self.cwd)
        os.environ[LEGACY_ENCODING] = self.encoding
        if self.refuse_pipes not in ("", "0"):
            os.environ[REFUSE_PIPES] = "1"

    def finished(self, number: int) -> Finished | None:
        folder = self.dir / str(number)
        try:
            result = json.loads((folder / _RESULT).read_bytes())
            if result["files"] == _sizes(folder):
                return Finished(number, folder, result["value"])
        except (OSError, ValueError):
            pass
        return None

    def run(self, number: int, shared: Any, tick: Callable[[], None] = lambda: None) -> None:
        draft, folder = self.dir / f"{number}.{uuid.uuid4().hex}.part", self.dir / str(number)
        draft.mkdir()
        try:
            value = self.task.run(shared, Job(number, self.count, draft, tick))
            (draft / _RESULT).write_text(json.dumps({"value": value, "files": _sizes(draft)}))
            if self.finished(number) is None:
                shutil.rmtree(folder, ignore_errors=True)
                draft.rename(folder)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                error.filename = error.filename or str(self.dir)
            raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def digest(task: Task, count: int) -> str:
    """It changes when the task or any of its inputs does, but not with the release."""
    name = task.stored_name or type(task).__name__
    work = [FORMAT_VERSION, _conditions(count), name, essentials(task)]
    return _hash(work, task.inputs())


def old_digest(task: dict[str, Any], count: int, inputs: Iterable[Path | str]) -> str:
    """The digest that kjuicer 0.1.0 gave a task, from the form that it stored the task in."""
    conditions = {key: value for key, value in _conditions(count).items() if key != "encoding"}
    return _hash({"version": 1, "kjuicer": "0.1.0", **conditions, "task": task}, inputs)


def _hash(work: object, inputs: Iterable[Path | str]) -> str:
    return hashlib.sha256(json.dumps([work, *_states(inputs)]).encode()).hexdigest()[:16]


def _conditions(count: int) -> dict[str, Any]:
    return {
        "count": count,
        "cwd": os.getcwd(),
        "refuse_pipes": os.environ.get(REFUSE_PIPES, "0"),
        "encoding": os.environ.get(LEGACY_ENCODING, ""),
    }


def _sizes(folder: Path) -> dict[str, int]:
    return {p.name: p.stat().st_size for p in folder.iterdir() if p.name != _RESULT and p.is_file()}


def _states(inputs: Iterable[Path | str]) -> Iterator[object]:
    targets: set[str] = set()
    for path in inputs:
        if isinstance(path, str):
            targets.update(_targets(path))
            continue
        for file in filter(Path.is_file, sorted(path.iterdir()) if path.is_dir() else [path]):
            yield str(file), _contents(file)
            if file.suffix == ".scp":
                with file.open(encoding="utf-8", errors="surrogateescape") as lines:
                    entries = (entry for line in lines for entry in line.split(maxsplit=1)[1:])
                    targets.update(name for entry in entries for name in _targets(entry.strip()))
    yield from map(_stat, sorted(targets))


def _contents(file: Path) -> object:
    if file.stat().st_size > _LARGEST_HASHED or not os.access(file, os.R_OK):
        return _stat(file)
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _targets(entry: str) -> list[str]:
    """What may be the names of files in a script's entry: itself, or the words of its command."""
    words = entry.rstrip("|").split() if entry.endswith("|") else [entry]
    return [_OFFSET.sub("", word.strip("'\"")) for word in words]


def _stat(name: str | Path) -> tuple[int, int] | None:
    if not os.path.isfile(name):
        return None
    status = os.stat(name)
    return status.st_size, status.st_mtime_ns
