import json
import os
import threading
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kjuicer.errors import KjuicerError
from kjuicer.jobs import runner as jobs
from kjuicer.jobs.runner import JobOptions, Task, run_jobs
from kjuicer.jobs.task import from_json, to_json
from kjuicer.jobs.threads import elastic_map, spare_cores
from kjuicer.search.options import SearchOptions

RAN = []
WORDS = st.sampled_from(["", "a b", 'é\n"', "/x"])


@dataclass(frozen=True)
class Copy(Task):
    """Copies its input, and fails for the job that the file `fail` names."""

    source: Path
    search: SearchOptions | None = None
    extra: dict[int, list[tuple[str, Path]]] | None = None

    def inputs(self):
        return [self.source]

    def run(self, shared, job):
        RAN.append(job.number)
        (job.dir / "out").write_text(self.source.read_text())
        if Path("fail").exists() and Path("fail").read_text() == str(job.number):
            raise KjuicerError("the cause")
        return job.number * 10


def outputs(task, count=3):
    RAN.clear()
    with run_jobs(task, count, Path("log/copy"), JobOptions()) as finished:
        return [(job.value, (job.dir / "out").read_text()) for job in finished]


@pytest.fixture
def failed(tmp_path, monkeypatch):
    """A task whose first two jobs of three have finished."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jobs, "num_cores", lambda: 1)
    Path("in.scp").write_text("a a file.ark:6[1:2]\nb cat piped.ark |\n")
    Path("a file.ark").write_text("1")
    Path("piped.ark").write_text("1")
    Path("fail").write_text("3")
    task = Copy(Path("in.scp"))
    with pytest.raises(KjuicerError, match=r"the cause \(job 3; see log/copy.3.log\)"):
        outputs(task)
    Path("fail").unlink()
    return task


def test_finished_jobs_are_not_redone(failed):
    assert [value for value, _ in outputs(failed)] == [10, 20, 30]
    assert RAN == [3]
    assert sorted(os.listdir("log")) == ["copy.1.log", "copy.2.log", "copy.3.log"]


@pytest.mark.parametrize("name", ["in.scp", "a file.ark", "piped.ark"])
def test_a_changed_input_redoes_all_jobs(failed, name):
    Path(name).write_text("new 22\n")
    assert {text for _, text in outputs(failed)} == {Path("in.scp").read_text()}
    assert RAN == [1, 2, 3]


def test_changed_options_redo_all_jobs(failed):
    outputs(Copy(failed.source, SearchOptions(beam=3.0)))
    assert RAN == [1, 2, 3]


def test_fewer_jobs_leave_nothing_of_the_earlier_run(failed):
    outputs(failed, 1)
    assert (RAN, os.listdir("log")) == ([1], ["copy.1.log"])


def test_a_damaged_result_is_redone(failed):
    next(Path("log").glob(".*/*/2/out")).write_text("")
    outputs(failed)
    assert RAN == [2, 3]


@dataclass(frozen=True)
class Uneven(Task):
    """Job 2 can end only if two of its items run at once."""

    def inputs(self):
        return []

    def run(self, shared, job):
        def work(item):
            if item == 0:  # Wait until job 1 has ended.
                assert spare_cores.get().acquire(timeout=60)
                spare_cores.get().release()
            else:
                shared.wait(timeout=60)
            return item

        return list(elastic_map(work, range(5) if job.number == 2 else [], 1))


def test_a_long_job_takes_over_the_core_of_a_finished_one(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "num_cores", lambda: 2)
    with run_jobs(Uneven(), 2, tmp_path / "a", JobOptions(), shared=threading.Barrier(2)) as done:
        assert [job.value for job in done] == [[], [0, 1, 2, 3, 4]]


@given(
    st.floats(min_value=1e-3),
    st.dictionaries(st.integers(), st.lists(st.tuples(WORDS, WORDS.map(Path)), max_size=2)),
)
def test_a_task_survives_json(beam, extra):
    task = Copy(Path("a b"), SearchOptions(beam=beam), extra)
    assert from_json(json.loads(json.dumps(to_json(task)))) == task


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "install one version"),
        ({"task": {"module": "pathlib", "class": "Path", "fields": {}}}, "not a kind of job"),
        ({"task": []}, "not a description of jobs"),
    ],
)
def test_a_bad_description_is_refused(failed, cli, change, message):
    file = next(Path("log").glob(".*/*/task.json"))
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    assert message in cli("run-job", file, 3, status=1).err


def test_run_pl_means_threads_when_there_is_none(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert JobOptions(cmd="run.pl --mem 2G").in_process
    assert not JobOptions(cmd="queue.pl").in_process
    with pytest.raises(KjuicerError, match="not both"):
        JobOptions(cmd="queue.pl", scheduler="tcp://127.0.0.1:1")
