"""Jobs on Dask distributed. Only names of files travel; the workers share the file system."""

import os
import socket
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.io.pipes import REFUSE_PIPES
from kjuicer.jobs.batch import Batch
from kjuicer.jobs.logs import JobLogs
from kjuicer.log import Progress, job_log, log_as, logger

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600  # How long a scheduler may be without workers.


def run_on_dask(batch: Batch, pending: list[int], logs: JobLogs, address: str) -> str:
    """Run the jobs, and return what went wrong, if anything did. Dask redoes a dead worker's."""
    file, run, complaints = str(batch.file.resolve()), uuid.uuid4().hex, []
    with _connect(address) as client, Progress(logs.prefix.name, len(pending), "job") as progress:
        futures = [
            client.submit(_run_job, run, file, number, str(logs.path(number).resolve()), pure=False)
            for number in pending
        ]
        try:
            for future in _completed(client, futures):
                complaints.append(future.result())
                progress.advance()
        except Exception as error:  # Dask has many: for lost workers, connections and modules.
            complaints.append(f"Dask: {type(error).__name__}: {error}")
        with suppress(Exception):  # A worker that has died needs no cleaning up.
            client.run(_release, run)
    return next(filter(None, complaints), "")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise KjuicerError("--scheduler needs Dask; pip install 'kjuicer[dask]'") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise KjuicerError(
            f"--scheduler {address}: {error}; start one with 'dask scheduler'"
        ) from None


def _completed(client: Any, futures: list[Any]) -> Iterator[Any]:
    """Yield futures as they end, but do not wait for ever on a scheduler with no workers."""
    import distributed

    waiting, idle = set(futures), 0
    while waiting:
        try:
            with client.as_current():
                done, waiting = distributed.wait(waiting, 2, return_when="FIRST_COMPLETED")
        except distributed.TimeoutError:
            idle = 0 if client.nthreads() else idle + 2
            if idle == 2:
                logger.warning("the scheduler has no workers; waiting for 'dask worker ADDRESS'")
            if idle > _WORKER_SECONDS:
                raise TimeoutError(f"no workers for {_WORKER_SECONDS} s") from None
        else:
            yield from done


class _Worker:
    """What the threads of a worker share: its working directory, and a task's graph and model.

    Jobs of one run go side by side, and those of another wait for them.
    """

    def __init__(self) -> None:
        self._turn = threading.Condition()
        self._running = 0
        self._run = ""
        self._shared: Any = None
        self._home, self._pipes = "", ""

    @contextmanager
    def entered(self, run: str, batch: Batch) -> Iterator[Any]:
        with self._turn:
            self._turn.wait_for(lambda: self._running == 0 or self._run == run)
            if self._running == 0:
                self._enter(run, batch)
            self._running += 1
        try:
            yield self._shared
        finally:
            with self._turn:
                self._running -= 1
                if self._running == 0:
                    self._leave()
                    self._turn.notify_all()

    def release(self, run: str) -> None:
        with self._turn:
            if self._run == run and self._running == 0:
                self._run, self._shared = "", None

    def _enter(self, run: str, batch: Batch) -> None:
        self._home, self._pipes = os.getcwd(), os.environ.get(REFUSE_PIPES, "0")
        os.chdir(batch.cwd)
        batch.restrict_pipes()
        try:
            if self._run != run:
                self._run, self._shared = "", None
                self._run, self._shared = run, batch.task.prepare()
        except BaseException:
            self._leave()
            raise

    def _leave(self) -> None:
        os.chdir(self._home)
        os.environ[REFUSE_PIPES] = self._pipes


_worker = _Worker()


def _release(run: str) -> None:
    _worker.release(run)


def _run_job(run: str, file: str, number: int, log: str) -> str:
    """This runs on a worker. It returns the cause of a failure, so that no exception travels."""
    log_as("run-job")
    try:
        if not os.path.exists(file):
            raise KjuicerError(f"{socket.gethostname()} cannot see {file}; share the file system")
        batch = Batch.read(Path(file))
        if batch.finished(number) is None:
            with job_log(Path(log)), _worker.entered(run, batch) as shared:
                logger.info("Running on %s as process %d", socket.gethostname(), os.getpid())
                batch.run(number, shared)
    except (KjuicerError, OSError, MemoryError) as error:
        return str(error) or "out of memory"
    return ""
