import itertools
from pathlib import Path

import numpy as np
import pytest

from kjuicer import UtteranceError
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.methods.kws.segments import SegmentGraphs
from kjuicer.search.forced import ForcedSearch


def test_a_graph_has_each_alignment_of_its_segments_once(tiny_system):
    model = TransitionModel.load(tiny_system / "exp/mono/final.mdl")
    graphs, phones, lengths = SegmentGraphs(model), [6, 1, 11], [6, 9, 4]
    scores = np.random.default_rng(0).normal(0, 3, (sum(lengths), model.num_pdfs))
    path = ForcedSearch(model, lambda x: x).best_path(graphs.graph(phones, lengths), scores)
    assert model.split_to_phones(path) == [(6, 0, 6), (1, 6, 9), (11, 15, 4)]

    fst = graphs.graph([6, 11], [6, 4])
    ways = np.eye(fst.num_states)[0]
    for source, target in zip(fst.sources, fst.arcs["next"], strict=True):
        ways[target] += ways[source]
    assert ways[-1] == 10 * 3  # Two boundaries between states, in 5 gaps and in 3.

    assert graphs.lengths([6, 11, 6], [0, 10, 11], 20) == [10, 3, 7]
    assert graphs.lengths([6, 11, 6], [0, 10, 30], 20) == [10, 7, 3]
    with pytest.raises(UtteranceError, match="need 9 frames"):
        graphs.lengths([6, 11, 6], [0, 3, 6], 8)


def test_the_two_cycles(recipe, shared, cli):
    lines = Path("expected/tri1/best.phones.ctm").read_text().splitlines(keepends=True)
    spoken = [line for line in lines if line.startswith("fcaw") and " SIL " not in line]
    Path("phones.ctm").write_text("".join(spoken))
    Path("few").mkdir()
    for name in ("feats.scp", "cmvn.scp", "utt2spk", "text"):
        rows = Path("data/test", name).read_text().splitlines(keepends=True)
        Path("few", name).write_text("".join(row for row in rows if row.startswith("fcaw")))
    options = ["--position-dependent-phones=false", shared / "corpora/an4/dict", "<UNK>"]
    cli("prepare-lang", *options, "tmp", "lang")
    inputs = ["--nj", 1, "--convergence", 0.1, "few", "lang", "phones.ctm"]
    cli("train-phones", "--mixtures", 2, *inputs, "two")
    cli("train-phones", "--mixtures", 4, "--init-dir", "two", *inputs, "four")
    for name, sizes in (("two", "122"), ("four", "244")):
        rows = [line.split() for line in Path(name, "log/likelihoods.txt").read_text().splitlines()]
        stages = {
            k: [float(r[1]) for r in g] for k, g in itertools.groupby(rows, lambda r: (*r[2:],))
        }
        assert list(stages) == list(zip(["segments", "segments", "embedded"], sizes, strict=True))
        for values in list(stages.values())[1:]:
            gains = np.diff(values) / np.abs(values[1:])
            assert gains[-1] < 1e-3 <= gains[:-1].min()
        assert np.diff(load_gmm_model(f"{name}/final.mdl")[1].offsets).max() == int(sizes[-1])
    Path("keywords").write_text("rubout = R AH B AW T\n")
    cli("spot", "--keywords", "keywords", "--threshold", 0.7, "four", "few", "out")
    found = [line.split()[0] for line in Path("out/hits.ctm").read_text().splitlines()]
    assert found == ["fcaw-an406", "fcaw-an410"]

    Path("phones.ctm").write_text("fcaw-an406 1 0 1 XX\n")
    assert "'XX' is not a phone" in cli("train-phones", *inputs, "bad", status=1).err
