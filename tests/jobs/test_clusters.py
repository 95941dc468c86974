"""Jobs in other processes: through a launcher, and on Dask."""

import gzip
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import pytest

from kjuicer.cli.main import main
from tests.conftest import require
from tests.steps.decoding import CHAIN, lattice_bytes, lattices, set_entry, subset

# As Kaldi's launchers do, it pastes its arguments into a script and quotes only those with spaces.
LAUNCHER = r"""#!/usr/bin/env bash
echo "$*" >> launched
while [[ $1 == --* ]]; do shift 2; done
range=${1#JOB=} log=$2 script= status=0
for word in "${@:3}"; do [[ $word == *" "* ]] && script+=" \"$word\"" || script+=" $word"; done
for job in $(seq "${range%:*}" "${range#*:}"); do
  bash -c "($(sed "s/JOB/$job/g" <<< "$script")) > ${log//JOB/$job} 2>&1" || status=1
done
exit $status
"""


@pytest.fixture
def launched(tiny, cli):
    """The start of a command that decodes ready-made scores, which spares each job torch."""
    Path("queue.sh").write_text(LAUNCHER)
    Path("queue.sh").chmod(0o755)
    subset("data/test_hires", "small", 4, 1)
    features = "scp:small/feats.scp"
    model = "exp/chain/final.mdl"
    cli("nnet3-compute", "--frame-subsampling-factor=3", model, features, "ark,scp:o.ark,o.scp")
    return (
        "decode",
        *CHAIN,
        "--skip-scoring=true",
        "--posteriors=o.scp",
        "exp/chain/graph",
        "small",
    )


@pytest.mark.parametrize("name", ["plain", "JOB's $HOME; (odd)"])
def test_a_launcher_gives_the_same_lattices(launched, cli, name):
    cli(*launched, "exp/chain/local")
    cli(*launched, f"exp/chain/{name}", "--nj=2", "--num-threads=2", "--cmd=./queue.sh --mem 2G")
    assert lattice_bytes(f"exp/chain/{name}") == lattice_bytes("exp/chain/local")
    assert Path("launched").read_text().startswith("--mem 2G --num-threads 2 JOB=1:2 ")
    assert sorted(os.listdir(f"exp/chain/{name}/log")) == ["decode.1.log", "decode.2.log"]
    assert not list(Path().glob(".kjuicer*"))


def test_failed_jobs_show_their_cause_and_only_they_are_redone(launched, cli):
    entries = [line.split() for line in Path("o.scp").read_text().splitlines()]
    for key, entry in entries[1::2]:
        cli("copy-feats", entry, f"{key}.mat")
        set_entry("o.scp", key, f"test -e $PWD/mended && cat {key}.mat |")
    command = (*launched, "exp/chain/d", "--cmd=./queue.sh")
    error = cli(*command, status=1).err
    assert re.search(r"2 of 4 jobs failed: .*mended.* \(job 2; see exp/chain/d/log/decode.2", error)
    assert not list(Path("exp/chain/d").glob("lat*"))
    third = Path("exp/chain/d/log/decode.3.log").read_text()
    Path("mended").touch()
    assert "Keeping 2 finished jobs" in cli(*command).err
    assert Path("launched").read_text().splitlines()[1].startswith("JOB=2:4 ")
    assert Path("exp/chain/d/log/decode.3.log").read_text() == third
    assert [key for key, _ in lattices("exp/chain/d")] == [key for key, _ in entries]


def test_a_launcher_that_fails_or_is_missing_is_named(launched, cli):
    Path("queue.sh").write_text("#!/bin/sh\necho the queue is full >&2; exit 3\n")
    error = cli(*launched, "exp/chain/d", "--cmd=./queue.sh", status=1).err
    assert "status 3: the queue is full" in error
    assert "not a program on PATH" in cli(*launched, "exp/chain/d", "--cmd=no.pl", status=1).err


def test_jobs_refuse_pipes_if_the_step_does(launched, cli, monkeypatch):
    monkeypatch.setenv("KJUICER_NO_PIPES", "0")
    Path("queue.sh").write_text(LAUNCHER.replace("echo", "unset KJUICER_NO_PIPES; echo"))
    set_entry("o.scp", Path("o.scp").read_text().split()[0], "touch ran |")
    words = ("exp/chain/d", "--nj=1", "--cmd=./queue.sh", "--allow-pipes=false")
    assert "pipes are off" in cli(*launched, *words, status=1).err
    assert not Path("ran").exists()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler's address and its two workers, which have another working directory."""
    require(find_spec("distributed"), "needs Dask")
    home, started = tmp_path_factory.mktemp("dask"), []

    def start(*words):
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        with (home / f"{len(started)}.log").open("w") as log:
            command = [sys.executable, "-m", "dask", *words, *local]
            started.append(subprocess.Popen(command, cwd=home, stdout=log, stderr=log))

    try:
        start("scheduler", "--port=0", "--scheduler-file=scheduler.json")
        file = home / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads=1", "--local-directory=.")
        wait_until(lambda: (home / "0.log").read_text().count("Register worker") == 2)
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_features_training_and_alignment_on_dask_equal_local_ones(tiny, cli, cluster):
    names = subset("data/test", "source", 2, 3)
    audio = Path("data/test/wav.scp").read_text().splitlines(keepends=True)
    Path("source/wav.scp").write_text("".join(line for line in audio if line.split()[0] in names))
    results = []
    for place, where in (("here", []), ("there", [f"--scheduler={cluster[0]}"])):
        data = shutil.copytree("source", f"{place}/data")
        cli("make-features", *where, data)
        training = ("mono", "--num-iters=2", "--totgauss=200")
        cli("train", *training, *where, data, "data/lang", f"{place}/mono")
        cli("align", *where, data, "data/lang", "exp/mono", f"{place}/ali")
        alignments = [gzip.decompress(Path(f"{place}/ali/ali.{j}.gz").read_bytes()) for j in (1, 2)]
        results.append((Path(f"{place}/mono/final.mdl").read_bytes(), alignments))
    assert results[0] == results[1]
    for step in ("data", "mono", "ali"):
        assert any("as process" in log.read_text() for log in Path("there", step).glob("log/*.log"))


def test_dask_survives_a_worker_killed_in_the_middle_of_a_job(tiny, cli, cluster):
    address, workers = cluster
    names = subset("data/test_hires", "small", 4, 3)
    command = ["decode", *CHAIN, "--skip-scoring=true", "exp/chain/graph", "small"]
    cli(*command, "exp/chain/local")
    # Job 1 waits at its second utterance, until its worker is dead.
    waiting = "touch reached; for _ in {1..3000}; do [ -e go ] && break; sleep 0.1; done; cat one |"
    cli("copy-feats", set_entry("small/feats.scp", names[1], waiting), "one")
    log = Path("exp/chain/dask/log/decode.1.log")
    with ThreadPoolExecutor(1) as pool:
        status = pool.submit(main, [*command, "exp/chain/dask", "--scheduler", address])
        try:
            wait_until(lambda: Path("reached").exists() or status.done())
            assert names[0] in log.read_text()
            (victim,) = (w for w in workers if f"as process {w.pid}\n" in log.read_text())
            victim.kill()
            assert victim.wait() == -signal.SIGKILL
        finally:
            Path("go").touch()
        assert status.result() == 0
    assert f"as process {victim.pid}\n" not in log.read_text()
    assert [key for key, _ in lattices("exp/chain/dask")] == names
    assert lattice_bytes("exp/chain/dask") == lattice_bytes("exp/chain/local")

    set_entry("small/feats.scp", names[-1], "missing.ark:7")
    error = cli(*command, "exp/chain/dask", "--scheduler", address, status=1).err
    assert re.search(r"1 of 4 jobs failed: .*missing.ark.*decode.4.log", error)
    assert not list(Path("exp/chain/dask").glob("lat*"))
