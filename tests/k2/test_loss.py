import math
from pathlib import Path

import numpy as np
import pytest
import torch

from kjuicer import Fst, Gmm, KjuicerError
from kjuicer.data.corpus import Corpus
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.graph.lang import Lang
from kjuicer.k2.loss import MmiLoss
from tests.k2.brute_force import PDFS, random_graph, random_scores, scored_paths

LOOP = Fst.from_arcs([(0, 0, label, label, 0.5) for label in range(1, PDFS + 1)], {0: 0})


def log_total(fst, scores, words=None):
    paths = [path for path in scored_paths(fst, scores) if words in (None, path[1])]
    return np.logaddexp.reduce([-graph - 0.7 * acoustic for *_, graph, acoustic in paths])


def problem(seed):
    """A graph, a padded batch of two, its lengths, and a possible transcript of each."""
    fst, lengths = random_graph(seed), [3, 4]
    scores = np.stack([random_scores(seed + row, 4) for row in range(2)])
    said = [next(scored_paths(fst, scores[row, :n]))[1] for row, n in enumerate(lengths)]
    return fst, scores, lengths, said


@pytest.mark.parametrize("seed", range(8))
def test_the_loss_is_the_sum_over_all_paths(seed):
    fst, scores, lengths, said = problem(seed)
    rows = [scores[row, :count] for row, count in enumerate(lengths)]
    wanted = sum(log_total(fst, s) - log_total(fst, s, w) for s, w in zip(rows, said, strict=True))
    loss = MmiLoss(fst, acoustic_scale=0.7, beam=math.inf)
    assert loss(torch.tensor(scores), said, lengths).item() == pytest.approx(wanted, abs=1e-4)


def test_a_reference_may_be_an_alignment_graph():
    scores, reference = random_scores(0, 4), random_graph(3)
    loss = MmiLoss(LOOP, acoustic_scale=0.7)(torch.tensor(scores)[None], [reference])
    wanted = log_total(LOOP, scores) - log_total(reference, scores)
    assert loss.item() == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_matches_finite_differences(seed):
    fst, scores, lengths, said = problem(seed)
    loss = MmiLoss(fst, acoustic_scale=0.7, beam=math.inf)
    inputs = torch.tensor(scores, dtype=torch.float64, requires_grad=True)
    # k2 holds scores in single precision, so the step is large.
    assert torch.autograd.gradcheck(lambda x: loss(x, said, lengths), inputs, eps=1e-2, atol=3e-4)
    assert torch.autograd.grad(loss(inputs, said, lengths), inputs)[0].abs().max() > 0.05


def test_a_few_steps_lower_the_loss_of_kaldis_gmms(recipe):
    corpus, lang = Corpus("data/test"), Lang("data/lang")
    pipeline, names = FeaturePipeline.load(Path("exp/tri1")), corpus.utterances[::44]
    features = [pipeline(corpus.features(u), corpus.cmvn(corpus.speaker_of[u])) for u in names]
    batch = torch.nn.utils.rnn.pad_sequence(list(map(torch.tensor, features)), batch_first=True)
    said = [lang.word_ids(corpus.text[name]) for name in names]
    model = Gmm.load("exp/tri1/final.mdl")
    loss = MmiLoss("exp/tri1/graph/HCLG.fst", "exp/tri1/final.mdl", acoustic_scale=0.1, beam=9)
    optimizer, values = torch.optim.Adam(model.parameters(), lr=0.01), []
    for _ in range(4):
        optimizer.zero_grad()
        value = loss(model(batch), said, list(map(len, features)))
        value.backward()
        optimizer.step()
        values.append(value.item())
    print(values)
    assert values == sorted(values, reverse=True)
    assert 0 < values[-1] < 0.7 * values[0]


@pytest.mark.parametrize("unfit", [[1, 2, 3, 1], [77]], ids=["too long", "unknown word"])
def test_an_utterance_that_does_not_fit_adds_nothing(unfit):
    scores = torch.tensor(np.stack([random_scores(n, 3) for n in range(2)]), requires_grad=True)
    loss = MmiLoss(LOOP)
    both = loss(scores, [unfit, [1, 2, 3]])
    assert both.item() == pytest.approx(loss(scores[1:], [[1, 2, 3]]).item())
    both.backward()
    assert scores.grad[0].eq(0).all() and scores.grad[1].abs().sum() > 0
    alone = loss(scores[:1], [unfit])
    alone.backward()
    assert alone.item() == 0


@pytest.mark.parametrize(
    ("scores", "references", "message"),
    [
        (torch.zeros(1, 2, PDFS + 1), [[1]], "4 columns"),
        (torch.full((1, 2, PDFS), 1 / PDFS), [[1]], "probabilities"),
        (torch.full((1, 2, PDFS), math.nan), [[1]], "utterance 0 of the batch.*NaN"),
        (torch.zeros(1, 2, PDFS), [["YES"]], "ids from words"),
        (torch.zeros(1, 2, PDFS), [], "0 references"),
    ],
)
def test_bad_input_is_named(scores, references, message):
    with pytest.raises(KjuicerError, match=message):
        MmiLoss(LOOP)(scores, references)
