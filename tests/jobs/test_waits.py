"""What a step asks of a launcher, and that it never waits without end for one, or for Dask."""

import os
import signal
import threading
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

import pytest

from kjuicer.errors import KjuicerError
from kjuicer.io.encodings import LEGACY_ENCODING
from kjuicer.jobs import dask_jobs
from kjuicer.jobs.batch import Batch
from kjuicer.jobs.runner import JobOptions, Task, run_jobs
from kjuicer.options import Options, option
from tests.conftest import require
from tests.jobs.test_clusters import wait_until


@dataclass(frozen=True, kw_only=True)
class Where(Options):
    device: str = option("cpu", "")


@dataclass(frozen=True)
class Named(Task):
    """Each job returns the name of its thread."""

    where: Where = field(default_factory=Where)

    def inputs(self):
        return []

    def run(self, shared, job):
        return threading.current_thread().name


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(task, count=1, **options):
    with run_jobs(task, count, Path("log/named"), JobOptions(**options)) as finished:
        return [job.value for job in finished]


def launcher(script):
    Path("queue").write_text(f"#!/bin/sh\n{script}\n")
    Path("queue").chmod(0o755)


@pytest.mark.parametrize(
    ("device", "given", "asked"),
    [("cpu", "", ""), ("cuda", "--mem 2G", "--mem 2G --gpu 1"), ("cuda:1", "--gpu 2", "--gpu 2")],
)
def test_a_job_on_a_gpu_asks_the_launcher_for_one(device, given, asked):
    launcher('echo "$@" > asked; exit 1')
    with pytest.raises(KjuicerError):
        run(Named(Where(device=device)), cmd=f"./queue {given}")
    assert Path("asked").read_text().partition("JOB=")[0].strip() == asked


def test_a_launcher_gets_the_limit_on_jobs():
    launcher('echo "$@" > asked; exit 1')
    with pytest.raises(KjuicerError):
        run(Named(), cmd="./queue", max_jobs_run=3)
    assert Path("asked").read_text().startswith("--max-jobs-run 3 JOB=")


def test_threads_obey_the_limit_of_run_pl(monkeypatch):
    monkeypatch.setattr("kjuicer.jobs.runner.num_cores", lambda: 8)
    limits = ("", "--max-jobs-run 3", "--max-jobs-run 3 --mem 1G -tc 1")
    assert [JobOptions(cmd=f"no/run.pl {limit}").most_at_once for limit in limits] == [8, 3, 1]
    assert len(set(run(Named(), 8, cmd="no/run.pl -tc 1"))) == 1
    assert len(set(run(Named(), 8, max_jobs_run=1))) == 1


def test_a_process_that_the_launcher_leaves_behind_is_not_waited_for():
    launcher("sleep 300 & echo $! > pid; echo full >&2; exit 3")
    with pytest.raises(KjuicerError, match="status 3: full"):
        run(Named(), cmd="./queue")
    os.kill(int(Path("pid").read_text()), signal.SIGKILL)  # It fails if the process has ended.


def test_jobs_elsewhere_get_the_steps_encoding(monkeypatch):
    monkeypatch.setenv(LEGACY_ENCODING, "gbk")
    file = Batch.create(Named(), 1, Path("jobs")).file
    monkeypatch.setenv(LEGACY_ENCODING, "")
    monkeypatch.setattr("kjuicer.jobs.batch.from_json", lambda _: Named())
    Batch.read(file).enter()
    assert os.environ[LEGACY_ENCODING] == "gbk"


def test_a_paused_worker_is_named(monkeypatch, caplog):
    require(find_spec("distributed"), "needs Dask")
    import dask
    from distributed import Client, LocalCluster

    monkeypatch.setattr(dask_jobs, "_PAUSED_SECONDS", 0)
    monkeypatch.setattr(dask_jobs, "_POLL_SECONDS", 0.2)
    monkeypatch.setattr("kjuicer.log.logger.propagate", True)
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with (
        dask.config.set({f"distributed.worker.memory.{x}": False for x in ("target", "spill")}),
        LocalCluster(n_workers=1, processes=False, memory_limit="1MB", **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        wait_until(lambda: dask_jobs._stall(client, ""))
        with pytest.raises(KjuicerError, match=r"paused every worker.*--memory-limit"):
            run(Named(), scheduler=cluster.scheduler_address)
    assert "paused every worker" in caplog.text


def test_a_frozen_cluster_is_given_up(monkeypatch):
    monkeypatch.setattr(dask_jobs, "_ANSWER_SECONDS", 0.05)
    thaw = threading.Event()
    with pytest.raises(KjuicerError, match="has not answered"):
        dask_jobs._answer(thaw.wait)
    thaw.set()
