"""Running the numbered jobs of a step, each with its own log."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import TypeVar

from kjuicer.errors import KjuicerError
from kjuicer.log import Progress, job_log
from kjuicer.options import Options, option
from kjuicer.steps.threads import num_cores

R = TypeVar("R")


@dataclass(frozen=True, kw_only=True)
class JobOptions(Options):
    nj: int = option(4, "Number of jobs. Each takes whole speakers.", minimum=1)
    cmd: str = option("run.pl", "Kaldi's launcher. With run.pl, jobs are threads of this process.")


class _Cancelled(Exception):
    def __str__(self) -> str:
        return "stopped, because another job failed"


def run_jobs(
    work: Callable[[int, Callable[[], None]], R],
    count: int,
    logs: Path,
    options: JobOptions,
    total: int | None = None,
) -> list[R]:
    """Call ``work(job, tick)`` for jobs 1 to `count`, logging to ``LOGS.JOB.log``.

    `work` calls ``tick()`` after each of the `total` utterances. The first failure stops all jobs.
    """
    if Path(options.cmd.split(maxsplit=1)[0] if options.cmd.strip() else "").name != "run.pl":
        raise KjuicerError(f"--cmd '{options.cmd}' is not supported; use run.pl")
    stop = Event()
    with Progress(logs.name, total) as progress:

        def tick() -> None:
            if stop.is_set():
                raise _Cancelled
            progress.advance()

        def run(job: int) -> R:
            with job_log(logs.with_name(f"{logs.name}.{job}.log")):
                return work(job, tick)

        with ThreadPoolExecutor(min(count, num_cores())) as pool:
            futures = [pool.submit(run, job) for job in range(1, count + 1)]
            try:
                for future in as_completed(futures):
                    future.result()
            finally:
                stop.set()
                pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]
