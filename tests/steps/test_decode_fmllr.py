from pathlib import Path

import numpy as np
import pytest

from kjuicer.features.pipeline import read_transforms
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table
from tests.steps.decoding import best_wer, lattice_bytes, lattices, same_paths, set_entry, subset

GRAPH = "exp/tri3/graph"
BEAMS = ("--beam=20", "--lattice-beam=10", "--first-beam=16")


def test_kaldis_transforms_paths_and_wer(recipe, cli):
    cli("decode-fmllr", "--nj=1", *BEAMS, GRAPH, "data/test", "exp/tri3/decode/")
    assert best_wer("exp/tri3/decode") == pytest.approx(5.69, abs=0.5)
    assert best_wer("exp/tri3/decode.si") == pytest.approx(9.44, abs=0.5)
    assert same_paths("exp/tri3/decode", "expected/tri3/decode", 0.083333)[0] >= 127
    ours = read_transforms(Path("exp/tri3/decode"))
    kaldis = dict(read_table("ark:expected/tri3/decode/trans.1", MATRIX))
    assert ours.keys() == kaldis.keys()
    errors = [np.abs(ours[name] - kaldis[name]).max() for name in kaldis]
    assert max(errors) < 0.01


def test_the_lattices_are_scored_with_the_final_transforms(tiny, cli):
    subset("data/test", "small", 1, 3)
    cli(
        "decode-fmllr",
        "--fmllr-min-count=50",
        "--fmllr-update-type=diag",
        GRAPH,
        "small",
        "exp/tri3/a",
    )
    cli("decode", "--transform-dir=exp/tri3/a", GRAPH, "small", "exp/tri3/b")
    (transform,) = read_transforms(Path("exp/tri3/a")).values()
    assert np.count_nonzero(transform) == 2 * len(transform)
    for (_, one), (_, other) in zip(lattices("exp/tri3/a"), lattices("exp/tri3/b"), strict=True):
        assert one.best_path(0.1).cost() == pytest.approx(other.best_path(0.1).cost(), abs=0.1)


def test_a_first_pass_of_other_jobs_serves_and_earlier_files_go(tiny, cli):
    subset("data/test", "small", 3, 1)
    command = ("decode-fmllr", "--skip-scoring=true", GRAPH, "small", "exp/tri3/a")
    assert "no fMLLR update" in cli(*command).err
    before = lattice_bytes("exp/tri3/a")
    cli(*command, "--nj=2", "--si-dir=exp/tri3/a.si")
    assert lattice_bytes("exp/tri3/a") == before
    assert not list(Path("exp/tri3/a").glob("*.3*"))


def test_the_first_pass_is_not_redone_after_a_later_failure(tiny, cli):
    (name,) = subset("data/test", "small", 1, 1)
    once = "mkdir $PWD/used || test -e $PWD/mended && cat one |"
    cli("copy-feats", set_entry("small/feats.scp", name, once), "one")
    command = ("decode-fmllr", GRAPH, "small", "exp/tri3/a")
    assert "exp/tri3/a/log/decode.1.log" in cli(*command, status=1).err
    Path("mended").touch()
    assert "Keeping the first pass" in cli(*command).err
    assert "Keeping" not in cli(*command).err


def test_a_network_is_refused(tiny, cli):
    error = cli("decode-fmllr", "exp/chain/graph", "data/test_hires", "exp/chain/d", status=1).err
    assert "a GMM model is needed" in error
