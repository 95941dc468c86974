"""A small chain model that `kjuicer train chain` makes of the tiny recipe, in a few seconds."""

import fcntl
import shutil
from pathlib import Path

import pytest

from kjuicer.cli.main import main

XCONFIG = """
input name=ivector dim=4
input name=input dim=40
fixed-affine-layer name=lda input=Append(-1,0,1,ReplaceIndex(ivector, t, 0)) dim=48
relu-batchnorm-layer name=tdnn1 dim=48
tdnnf-layer name=tdnnf2 dim=48 bottleneck-dim=24 time-stride=3 dropout-proportion=0
output-layer name=output dim=1 include-log-softmax=false
output-layer name=output-xent dim=1 input=tdnnf2
"""
OPTIONS = [
    *("--nj", "1", "--num-threads", "1", "--xconfig", "small.xconfig", "--num-gauss", "8"),
    *("--speeds", "1 1.1", "--num-epochs", "5", "--minibatch-size", "16", "--chunk-width", "90"),
    *("--learning-rate", "0.08", "--bf16", "false", "--dropout-schedule", "0,0.1,0"),
]
INPUTS = ["data/train", "data/lang", "exp/tri1_ali"]


def build():
    """Add exp/trained, with its graph and its examples, to the recipe in the working directory."""
    Path("small.xconfig").write_text(XCONFIG)
    assert main(["train", "chain", *OPTIONS, "--cleanup", "false", *INPUTS, "exp/trained"]) == 0
    graph = ["data/lang", "exp/trained", "exp/trained/graph"]
    assert main(["mkgraph", "--self-loop-scale", "1", *graph]) == 0


@pytest.fixture
def trained(tiny_system, tmp_path, monkeypatch):
    """The working directory is a copy of the tiny recipe, with exp/trained."""
    folder, done = (tiny_system.with_name(name) for name in ("tiny_chain", "tiny_chain.done"))
    with open(tiny_system.with_name("tiny_chain.lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not done.exists():
            shutil.rmtree(folder, ignore_errors=True)
            monkeypatch.chdir(shutil.copytree(tiny_system, folder, symlinks=True))
            build()
            done.touch()
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "tiny", symlinks=True))
    return Path("exp/trained")
