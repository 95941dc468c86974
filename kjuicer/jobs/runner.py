"""Running the numbered jobs of a step: as threads, through Kaldi's launchers, or on Dask."""

import re
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Semaphore
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.jobs.batch import Batch, Finished
from kjuicer.jobs.launcher import launcher_words, run_with_launcher
from kjuicer.jobs.logs import JobLogs
from kjuicer.jobs.task import Job, Task
from kjuicer.jobs.threads import num_cores, spare_cores
from kjuicer.log import Progress, job_log, logger
from kjuicer.options import Options, option

__all__ = ["Finished", "Job", "JobOptions", "Task", "run_jobs"]

_JOB_LIMIT = re.compile(r"\s(?:--max-jobs-run|-tc)\s+([0-9]{1,9})\b")


@dataclass(frozen=True, kw_only=True)
class JobOptions(Options):
    nj: int = option(4, "Number of jobs. Each takes whole speakers.", minimum=1)
    cmd: str = option(
        "",
        "Kaldi's launcher with its options, such as 'queue.pl --mem 4G'. Without one, or for a "
        "run.pl that is not on PATH, jobs are threads of this process and share its memory.",
    )
    scheduler: str | None = option(
        None, "The address of a Dask scheduler, whose workers see the same files."
    )
    max_jobs_run: int | None = option(
        None, "The most jobs at once, as threads or through --cmd.", minimum=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scheduler and self.cmd.strip() and not self._is_run_pl:
            raise KjuicerError("give --cmd or --scheduler, not both")

    def check(self) -> None:
        """Fail before any work if there is no such launcher."""
        if not (self.in_process or self.scheduler):
            launcher_words(self.cmd)

    @property
    def _is_run_pl(self) -> bool:
        return Path(self.cmd.split()[0]).name == "run.pl"

    @property
    def most_at_once(self) -> int:
        """How many threads run jobs. They stand in for run.pl, and so obey its limit."""
        limits = map(int, _JOB_LIMIT.findall(self.cmd))
        return min(filter(None, [num_cores(), self.max_jobs_run, *limits]))

    @property
    def in_process(self) -> bool:
        """Whether the jobs are threads of this process."""
        if self.scheduler or not self.cmd.strip():
            return not self.scheduler
        return self._is_run_pl and shutil.which(self.cmd.split()[0]) is None


@contextmanager
def run_jobs(
    task: Task,
    count: int,
    logs: Path,
    options: JobOptions,
    *,
    total: int | None = None,
    shared: Any = None,
    num_threads: int = 1,
) -> Iterator[list[Finished]]:
    """Run jobs 1 to `count` of `task`, logging to ``LOGS.JOB.log``, and yield them in order.

    Their files are deleted when the block ends. After an error they are kept, and the next run of
    the same task on the same inputs does only the jobs that are missing.

    Args:
        total: how many ticks the jobs make, for the progress bar.
        shared: what ``task.prepare()`` would return, if this process has it already.
        num_threads: the cores that each job uses.
    """
    job_logs = JobLogs(logs)
    root = logs.with_name(f".{logs.name}.jobs")
    batch = Batch.create(task, count, root)
    pending = [number for number in range(1, count + 1) if batch.finished(number) is None]
    kept = set(range(1, count + 1)) - set(pending)
    job_logs.remove_all_but(kept)
    if kept:
        logger.info("Keeping %d finished jobs of an earlier run", len(kept))
        job_logs.repeat_warnings(sorted(kept))
        total = None
    if pending and options.in_process:
        shared = task.prepare() if shared is None else shared
        _run_threads(batch, pending, job_logs, shared, total, options.most_at_once)
    elif pending:
        _run_elsewhere(batch, pending, job_logs, options, num_threads)
    finished = [done for number in range(1, count + 1) if (done := batch.finished(number))]
    if len(finished) < count:
        raise KjuicerError(f"{root}: results have vanished; is another run using this directory?")
    yield finished
    shutil.rmtree(root, ignore_errors=True)


def _run_elsewhere(
    batch: Batch, pending: list[int], logs: JobLogs, options: JobOptions, num_threads: int
) -> None:
    if options.scheduler:
        from kjuicer.jobs.dask_jobs import run_on_dask

        complaint = run_on_dask(batch, pending, logs, options.scheduler)
    else:
        limit = f" --max-jobs-run {options.max_jobs_run}" if options.max_jobs_run else ""
        complaint = run_with_launcher(batch, pending, logs, options.cmd + limit, num_threads)
    logs.repeat_warnings(pending)
    if failed := [number for number in pending if batch.finished(number) is None]:
        raise logs.failure(failed, batch.count, complaint)


class _Cancelled(Exception):
    def __str__(self) -> str:
        return "stopped, because another job failed"


def _run_threads(
    batch: Batch, pending: list[int], logs: JobLogs, shared: Any, total: int | None, most: int
) -> None:
    """The first failure stops all jobs."""
    stop, spare, cores = Event(), Semaphore(0), min(len(pending), most)
    with Progress(logs.prefix.name, total) as progress:

        def tick() -> None:
            if stop.is_set():
                raise _Cancelled
            progress.advance()

        def run(number: int) -> None:
            spare_cores.set(spare)
            try:
                with job_log(logs.path(number)):
                    batch.run(number, shared, tick)
            except KjuicerError as error:
                raise KjuicerError(f"{error} (job {number}; see {logs.path(number)})") from None

        with ThreadPoolExecutor(cores) as pool:
            try:
                futures = [pool.submit(run, number) for number in pending]
                for done, future in enumerate(as_completed(futures), 1):
                    future.result()
                    if len(pending) - done < cores:
                        spare.release()
            finally:
                stop.set()
                pool.shutdown(cancel_futures=True)
