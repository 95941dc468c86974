"""`--engine k2` on Kaldi's AN4 triphone system."""

from pathlib import Path

import numpy as np
import pytest

from kjuicer import Fst, KjuicerError, read_lattices
from kjuicer.cli.main import main
from kjuicer.k2 import operations
from tests.conftest import writable_recipe
from tests.k2.brute_force import graph_paths, lattice_paths

SCALE = 0.083333
WIDE = ("--beam", 20, "--lattice-beam", 2, "--skip-scoring", "true")


def run(*words):
    assert main([str(word) for word in words]) == 0


def decode(graph, name, *flags):
    """Scoring the frames takes most of the time, so all decodes but one share the scores."""
    run("decode", "--nj", 1, "--posteriors", "scores.ark", *flags, graph, "data/test", name)
    return dict(read_lattices(Path(name, "lat.1.gz")))


@pytest.fixture(scope="module")
def native(an4, tmp_path_factory):
    """The native engine's lattices. The working directory is a recipe with scores.ark."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(writable_recipe(an4, tmp_path_factory.mktemp("k2")))
        cmvn = ("--utt2spk=ark:data/test/utt2spk", "scp:data/test/cmvn.scp")
        run("apply-cmvn", *cmvn, "scp:data/test/feats.scp", "ark:cmvn.ark")
        run("add-deltas", "ark:cmvn.ark", "ark:deltas.ark")
        run("gmm-compute-likes", "exp/tri1/final.mdl", "ark:deltas.ark", "ark:scores.ark")
        yield decode("exp/tri1/graph", "exp/tri1/native", *WIDE)


def count_same_best_paths(ours, theirs):
    """Homophones of equal cost, such as O and OH, are both the best path."""
    same = 0
    for key, lattice in theirs.items():
        best = lattice.best_path(SCALE)
        ties = lattice_paths(ours[key].prune(0.001, SCALE))
        same += any(list(words) == best.words for _, words, _, _ in ties)
    return same


def test_k2_gives_the_native_best_paths_with_kaldis_graph(native):
    ours = decode("exp/tri1/graph", "exp/tri1/k2", "--engine", "k2", *WIDE)
    assert list(ours) == list(native)
    assert count_same_best_paths(ours, native) >= 128
    pairs = [(ours[key].best_path(SCALE), native[key].best_path(SCALE)) for key in native]
    assert sum(abs(a.graph_cost - b.graph_cost) < 0.01 for a, b in pairs) >= 128
    assert sum(abs(a.acoustic_cost - b.acoustic_cost) < 0.1 for a, b in pairs) >= 128
    assert sum(np.array_equal(a.alignment, b.alignment) for a, b in pairs) >= 120


def test_k2_gives_the_native_best_paths_with_the_graph_that_k2_built(native):
    run("mkgraph", "--engine", "k2", "data/lang", "exp/tri1", "exp/tri1/graph_k2")
    ours = decode("exp/tri1/graph_k2", "exp/tri1/built", "--engine", "k2", *WIDE)
    assert count_same_best_paths(ours, native) >= 128


def test_a_trigram_composed_at_decode_time_gives_kaldis_wer(native):
    run("mkgraph", "--dynamic", "data/lang", "exp/tri1", "exp/tri1/dynamic")
    decode("exp/tri1/dynamic", "exp/tri1/tg", "--engine", "k2", "--lm", "data/train.3g.arpa")
    wer = Path("exp/tri1/tg/scoring_kaldi/best_wer").read_text().split()[1]
    assert float(wer) == pytest.approx(5.95, abs=0.5)


def test_the_model_scores_the_frames_of_threaded_batches(native):
    few = Path("data/few")
    few.mkdir()
    for name, count in (("feats.scp", 6), ("utt2spk", 6), ("cmvn.scp", None)):
        lines = Path("data/test", name).read_text().splitlines(keepends=True)
        (few / name).write_text("".join(lines[:count]))
    flags = ("--engine", "k2", "--nj", 1, "--num-threads", 2, "--batch-frames", 400, *WIDE)
    run("decode", *flags, "exp/tri1/graph", few, "exp/tri1/few")
    ours = dict(read_lattices(Path("exp/tri1/few/lat.1.gz")))
    assert list(ours) == list(native)[:6]
    assert count_same_best_paths(native, ours) == 6


def test_composing_and_determinizing_keep_each_path():
    arcs = [(0, 1, 1, 1, 0.5), (0, 2, 1, 2, 1.0), (1, 3, 2, 0, 0), (2, 3, 3, 0, 0), (3, 0, 0, 0, 1)]
    grammar = Fst.from_arcs([(0, 0, 1, 1, 0.25), (0, 1, 2, 2, 2), (1, 0, 0, 0, 3)], {0: 0.125})
    result = operations.determinize(operations.compose(Fst.from_arcs(arcs, {0: 0}), grammar))
    paths = sorted(graph_paths(result, 2))
    assert [path[:2] for path in paths] == [((1, 2), (1,)), ((1, 3), (2,))]
    assert [path[2] for path in paths] == pytest.approx([1.875, 7.125], abs=1e-5)
    assert np.count_nonzero(result.arcs_of(result.start)["ilabel"] == 1) == 1


def test_a_determinization_that_cannot_end_is_stopped(monkeypatch):
    monkeypatch.setattr(operations, "_LEAST_SECONDS", 1)
    arcs = [(0, n, 1, n, 0) for n in (1, 2)] + [(n, n, 2, 0, n) for n in (1, 2)]
    with pytest.raises(KjuicerError, match="did not end in 1 s"):
        operations.determinize(Fst.from_arcs([*arcs, (1, 3, 3, 0, 0), (2, 3, 4, 0, 0)], {3: 0}))
