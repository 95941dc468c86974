"""A run of steps that resumes after a kill.

Each step writes into a folder of its own under DIR/.work, and counts as done once state.json names
its files. A run with the same inputs and options passes over the steps that are done.
"""

import json
import shutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import write_text
from kjuicer.io.outputs import (
    refuse_other_kinds,
)
from kjuicer.io.spelling import spelled_as
from kjuicer.jobs.batch import digest
from kjuicer.jobs.runner import Finished, Job, JobOptions, Task, run_jobs
from kjuicer.jobs.task import essentials
from kjuicer.log import logger
from kjuicer.train.passes.base import Pass, Setting
from kjuicer.train.passes.migration import dealt_again, old_run_digest
from kjuicer.train.passes.workspace import Files, Workspace

FORMAT_VERSION = 2
_FAILURES_SHOWN = 20


@dataclass(frozen=True)
class _Identity(Task):
    """A whole run, in the form whose digest jobs use too."""

    paths: list[Path]
    settings: str

    def inputs(self) -> list[Path]:
        return self.paths

    def run(self, shared: Any, job: Job) -> None:
        raise TypeError("a run is made of steps, not of jobs")


class Run:
    """Runs steps in order, and their passes as jobs.

    Attributes:
        files: the system as the steps so far have left it.
        failures: why each utterance that has no alignment now has none.
    """

    def __init__(
        self,
        space: Workspace,
        directory: Path,
        jobs: JobOptions,
        inputs: Iterable[Path],
        options: Sequence[object],
        model_dir: Path | None = None,
    ) -> None:
        """`inputs` and `options` are all that the result depends on, beyond the data and lang."""
        refuse_other_kinds(directory, "data", "a lang")
        self.space, self.directory, self._jobs = space, directory, jobs
        self.shares = space.corpus.split(jobs.nj)
        self.files = Files()
        self.failures: dict[str, str] = {}
        self._work, self._model_dir = directory / ".work", model_dir
        lang = space.lang.directory
        paths = [space.corpus.path, lang, lang / "phones", *inputs]
        options = [space.corpus.extractor, *options]
        chosen = [(type(x).__name__, essentials(x)) for x in options]
        kind = getattr(space.corpus.extractor, "kind", None)
        settings = repr([FORMAT_VERSION, kind, *(item for item in chosen if item[1] != {})])
        self._digest = digest(_Identity(paths, settings), len(self.shares))
        self._values: list[Any] = []
        self._position = 0
        self._named: set[str] = set()
        (directory / "log").mkdir(parents=True, exist_ok=True)
        self._resume(lambda: old_run_digest(paths, options, len(self.shares)))

    def _resume(self, old_digest: Callable[[], str]) -> None:
        try:
            state = json.loads((self._work / "state.json").read_bytes())
            files = {name: self._work / path for name, path in state["files"].items()}
            is_old = state["version"] == 1
            is_same = state["digest"] == (old_digest() if is_old else self._digest)
            found = Files(**files), dict(state["failures"]), list(state["values"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            is_same = False
        if not (is_same and all(path.exists() for path in files.values())):
            shutil.rmtree(self._work, ignore_errors=True)
            self._work.mkdir(exist_ok=True)
            return
        self.files, self.failures, self._values = found
        if is_old:
            spelling = spelled_as(self.space.corpus.utterances)
            self.failures = {spelling(name): reason for name, reason in self.failures.items()}
            self.files = dealt_again(self.files, self.space.corpus, self.shares, self._work)
            self._commit()
        self._named = set(self.failures)
        logger.info("Resuming after step %d of an earlier run", len(self._values))

    def step(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Call ``work(self, folder, *arguments)``, unless an earlier run has.

        It writes into the folder and calls `update`. Its value, which JSON must hold, is returned
        either way. All that changes `files` must be inside a step.
        """
        self._position += 1
        if self._position > len(self._values):
            folder = self._work / f"{self._position}.{work.__name__}"
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            self._values.append(work(self, folder, *arguments))
            self._commit()
        return self._values[self._position - 1]

    def update(self, **changes: Path | None) -> None:
        self.files = replace(self.files, **changes)

    def _commit(self) -> None:
        files = {
            name: path.relative_to(self._work) if self._work in path.parents else path.absolute()
            for name, path in asdict(self.files).items()
            if path is not None
        }
        state = {"version": FORMAT_VERSION, "digest": self._digest, "files": files}
        state |= {"failures": self.failures, "values": self._values}
        write_text(self._work / "state.json", json.dumps(state, default=str))
        in_use = {path.parts[0] for path in files.values()}
        for folder in self._work.iterdir():
            if folder.is_dir() and folder.name not in in_use:
                shutil.rmtree(folder)

    def finish(self) -> None:
        shutil.rmtree(self._work)

    def jobs(
        self, kind: type[Pass], log: str, *fields: Any, **changes: Path | None
    ) -> AbstractContextManager[list[Finished]]:
        """Run a pass, logging to log/LOG.JOB.log. `changes` replace `files` for it alone."""
        space, files = self.space, replace(self.files, **changes)
        run = f"{self._digest}.{self._position}"
        setting = Setting(space.corpus.path, space.lang.directory, self._model_dir, run, files)
        logs, total = self.directory / "log" / log, len(space.corpus.utterances)
        task = kind(setting, *fields)
        return run_jobs(task, len(self.shares), logs, self._jobs, total=total, shared=space)

    def take_failures(self, finished: list[Finished], verb: str) -> None:
        """Name the utterances that have newly failed to be `verb`. Fail if all have."""
        self.failures = dict(sorted(f for job in finished for f in job.value["failures"].items()))
        if not any(job.value["done"] for job in finished):
            utterance, reason = next(iter(self.failures.items()))
            raise KjuicerError(
                f"none of the {len(self.failures)} utterances could be {verb}; "
                f"{utterance}: {reason}"
            )
        self.add_failures({})

    def add_failures(self, failures: dict[str, str]) -> None:
        """Name those that are new."""
        self.failures = dict(sorted((self.failures | failures).items()))
        new = [utterance for utterance in self.failures if utterance not in self._named]
        self._named.update(new)
        for utterance in new[:_FAILURES_SHOWN]:
            logger.warning("%s: %s", utterance, self.failures[utterance])
        if len(new) > _FAILURES_SHOWN:
            more = len(new) - _FAILURES_SHOWN
            logger.warning("%d more that failed are named in %s", more, self.directory / "log")

    def take_alignments(self, finished: list[Finished], folder: Path) -> str:
        """Make the jobs' alignments the present ones, name new failures, and return a summary."""
        self.take_failures(finished, "aligned")
        done, retried = (sum(job.value[key] for job in finished) for key in ("done", "retried"))
        for job in finished:
            job.move("ali.gz", folder / f"ali.{job.number}.gz")
        self.update(alignments=folder)
        return f"aligned {done} utterances; {retried} retried, {len(self.failures)} failed"
