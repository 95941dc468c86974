"""Jobs on Dask distributed. Only names of files travel; the workers share the file system."""

import gc
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any, TypeVar

from kjuicer.errors import KjuicerError, running_command
from kjuicer.io.encodings import LEGACY_ENCODING
from kjuicer.io.pipes import REFUSE_PIPES
from kjuicer.jobs.batch import Batch
from kjuicer.jobs.logs import JobLogs
from kjuicer.log import Progress, job_log, log_as, logger

T = TypeVar("T")

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
_ANSWER_SECONDS = 120
_PAUSED_SECONDS = 20  # How long all workers may be paused, with no job running.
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
            for future in _completed(client, futures, run):
                complaints.append(future.result())
                progress.advance()
        except KjuicerError as error:
            complaints.append(str(error))
        except Exception as error:  # Dask has many: for lost workers, connections and modules.
            complaints.append(f"Dask: {type(error).__name__}: {error}")
        with suppress(Exception):  # A worker that has died needs no cleaning up.
            _answer(partial(client.run, _release, run))
    return next(filter(None, complaints), "")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise KjuicerError("--scheduler needs Dask; pip install distributed") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise KjuicerError(
            f"--scheduler {address}: {error}; start one with 'dask scheduler'"
        ) from None


def _completed(client: Any, futures: list[Any], run: str) -> Iterator[Any]:
    """Yield futures as they end, but do not wait for ever on a cluster that cannot run them."""
    import distributed

    waiting, stall, since = set(futures), None, 0.0
    while waiting:
        try:
            with client.as_current():
                done, waiting = _answer(
                    partial(distributed.wait, waiting, _POLL_SECONDS, "FIRST_COMPLETED")
                )
        except distributed.TimeoutError:
            before, stall = stall, _stall(client, run)
            if stall and stall != before:
                since = time.monotonic()
                logger.warning("%s; waiting up to %d s", *stall)
            elif stall and time.monotonic() - since > stall[1]:
                raise KjuicerError(stall[0]) from None
        else:
            stall = None
            yield from done


def _stall(client: Any, run: str) -> tuple[str, int] | None:
    """Why no job can start or end, and for how many seconds that may last."""
    # Newer releases of Dask list only a few workers unless told.
    every = {"n_workers": -1} if "n_workers" in signature(client.scheduler_info).parameters else {}
    workers = _answer(partial(client.scheduler_info, **every))["workers"].values()
    if not workers:
        return "the scheduler has no workers: start one with 'dask worker ADDRESS'", _WORKER_SECONDS
    if any(worker.get("status", "running") != "paused" for worker in workers):
        return None
    # A paused worker ends the jobs that it has begun. An idle one may go on if it frees the graph.
    if not all(_answer(partial(client.run, _release, run)).values()):
        return None
    cause = "Dask has paused every worker, at 80% of its memory: raise 'dask worker --memory-limit'"
    return cause, _PAUSED_SECONDS


def _answer(call: Callable[[], T]) -> T:
    """Dask's calls wait for ever on a process that is frozen, but not dead."""
    answer: Future[T] = Future()

    def ask() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=copy_context().run, args=[ask], daemon=True).start()
    if not wait([answer], _ANSWER_SECONDS).done:
        raise KjuicerError(f"Dask has not answered for {_ANSWER_SECONDS} s; restart the cluster")
    return answer.result()


class _Worker:
    """What the threads of a worker share: its working directory, and a task's graph and model.

    Jobs of one run go side by side, and those of another wait for them.
    """

    def __init__(self) -> None:
        self._turn = threading.Condition()
        self._running = 0
        self._run = ""
        self._shared: Any = None
        self._home = ""
        self._variables: dict[str, str] = {}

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

    def release(self, run: str) -> bool:
        """Free what a run's jobs share, if the worker is idle. Returns whether it is."""
        if not self._turn.acquire(blocking=False):  # Waiting would stop the worker's heartbeat.
            return False
        try:
            if self._run == run and self._running == 0:
                self._run, self._shared = "", None
                gc.collect()
            return self._running == 0
        finally:
            self._turn.release()

    def _enter(self, run: str, batch: Batch) -> None:
        self._home = os.getcwd()
        self._variables = {key: os.environ.get(key, "") for key in (REFUSE_PIPES, LEGACY_ENCODING)}
        batch.enter()
        try:
            if self._run != run:
                self._run, self._shared = "", None
                self._run, self._shared = run, batch.task.prepare()
        except BaseException:
            self._leave()
            raise

    def _leave(self) -> None:
        os.chdir(self._home)
        os.environ.update(self._variables)


_worker = _Worker()


def _release(run: str) -> bool:
    return _worker.release(run)


@running_command()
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
