import json
from pathlib import Path

import k2
import numpy as np
import pytest
import torch

from kjuicer.k2.graph import searchable
from kjuicer.methods.kws.spotter import KeywordSpotter
from tests.methods.kws.network import CONTEXTS, Tiny


def intersect(fsa, scores):
    segments = torch.tensor([[0, 0, len(scores)]], dtype=torch.int32)
    dense = k2.DenseFsaVec(torch.as_tensor(scores)[None], segments)
    return k2.intersect_dense(k2.arc_sort(k2.create_fsa_vec([fsa])), dense, 1e4)


@pytest.mark.parametrize("context", CONTEXTS)
@pytest.mark.parametrize("seed", range(4))
def test_the_fsa_is_equation_3(seed, context):
    tiny = Tiny(seed, context)
    scores = tiny.scores(4)
    values = [value for value, _ in tiny.paths(scores)]
    product = intersect(searchable(tiny.graph.keywords_only(), tiny.graph.transitions.pdf), scores)
    for summing, wanted in ((True, np.logaddexp.reduce(values)), (False, max(values))):
        assert float(product.get_tot_scores(True, summing)) == pytest.approx(wanted, abs=2e-3)


def test_the_spotters_fsa_has_its_keywords(recipe):
    spotter = KeywordSpotter("exp/mono", ["no = N OW", "go = G OW"], trade_off=10)
    fsa = spotter.to_k2()
    scores = np.random.default_rng(0).normal(0, 3, (60, fsa.num_pdfs)).astype(np.float32)
    labels = k2.shortest_path(intersect(fsa, scores), True).aux_labels.values.tolist()
    wanted = [hit.keyword for hit in spotter.spot_scores(scores)]
    assert wanted and [["no", "go"][label - 1] for label in labels if label > 0] == wanted


@pytest.mark.parametrize("model", ["mono", "tri1"])
def test_both_engines_find_the_same_hits(recipe, cli, model):
    Path("few").mkdir()
    for name in ("feats.scp", "cmvn.scp", "utt2spk"):
        rows = Path("data/test", name).read_text().splitlines(keepends=True)
        Path("few", name).write_text("".join(rows[:3]))
    Path("keywords").write_text("rubout = R AH B AW T\nerase = IY R EY S\nfive = F AY V\n")
    found = {}
    for engine in ("native", "k2"):
        options = ["--keywords", "keywords", "--trade-off", 3, "--threshold", 0.2]
        cli("spot", *options, "--engine", engine, f"exp/{model}", "few", engine)
        found[engine] = list(map(json.loads, Path(engine, "hits.jsonl").read_text().splitlines()))
    assert len(found["native"]) == len(found["k2"]) >= 3
    for ours, theirs in zip(*found.values(), strict=True):
        assert theirs == pytest.approx(ours, abs=1e-3)
