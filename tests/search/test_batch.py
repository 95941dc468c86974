import threading
import weakref

import numpy as np
import pytest
import torch

from kjuicer import DecodingGraph, Fst, KjuicerError
from kjuicer.search.batch import decode_batch

GRAPH = DecodingGraph(Fst.from_arcs([(0, 0, n, n, 0.0) for n in (1, 2, 3)], {0: 0}))


def batch(seed=0):
    return torch.randn(6, 9, 3, generator=torch.Generator().manual_seed(seed))


def words(lattices):
    return [lattice and lattice.best_path().words for lattice in lattices]


@pytest.mark.parametrize("num_threads", [1, 3, None])
def test_each_utterance_is_decoded_without_its_padding(num_threads):
    scores, lengths = batch(), torch.tensor([9, 1, 4, 7, 2, 9])
    wanted = [(rows[:n].argmax(1) + 1).tolist() for rows, n in zip(scores, lengths, strict=True)]
    scores[1, 1:] = np.nan
    assert words(decode_batch(GRAPH, scores, lengths, num_threads=num_threads)) == wanted
    unpadded = [rows[:n].numpy() for rows, n in zip(scores, lengths, strict=True)]
    assert words(decode_batch(GRAPH, unpadded, num_threads=num_threads)) == wanted


def test_neither_the_autograd_graph_nor_a_thread_outlives_the_call():
    class Kept(torch.autograd.Function):
        @staticmethod
        def forward(context, scores, marker):
            context.marker = marker
            return scores * 2

    marker, before = threading.Event(), threading.active_count()
    alive = weakref.ref(marker)
    scores = Kept.apply(batch().requires_grad_(), marker)
    del marker
    lattices = decode_batch(GRAPH, scores, num_threads=2)
    assert alive() is not None
    del scores
    assert alive() is None and all(lattices)
    assert threading.active_count() == before


class Decoding(torch.utils.data.Dataset):
    def __len__(self):
        return 4

    def __getitem__(self, seed):
        return words(decode_batch(GRAPH, batch(seed), num_threads=2))


@pytest.mark.filterwarnings("ignore:.*(fork|worker)")
def test_dataloader_workers_decode_while_their_parent_does():
    wanted = [Decoding()[seed] for seed in range(4)]
    loader = torch.utils.data.DataLoader(
        Decoding(), batch_size=None, num_workers=2, timeout=60, multiprocessing_context="fork"
    )
    for seed, found in enumerate(loader):
        assert found == Decoding()[seed] == wanted[seed]


def test_a_faulty_utterance_is_none(caplog, monkeypatch):
    monkeypatch.setattr("kjuicer.log.logger.propagate", True)
    scores = batch()[:3]
    scores[2, 4, 1] = np.nan
    assert list(map(bool, decode_batch(GRAPH, scores, [0, 9, 9]))) == [False, True, False]
    assert "utterance 2 of the batch: a score in frame 4 is NaN" in caplog.text


@pytest.mark.parametrize(
    ("scores", "lengths", "message"),
    [
        (batch()[0], None, r"\[batch, frames, pdfs\]"),
        (batch()[..., :2], None, "2 columns"),
        (batch().softmax(2), None, "probabilities"),
        (batch(), [9], "6 whole numbers"),
        (batch(), [0.5] * 6, "6 whole numbers"),
        (batch(), [27] * 6, "after subsampling"),
    ],
)
def test_bad_input_is_named(scores, lengths, message):
    with pytest.raises(KjuicerError, match=message):
        decode_batch(GRAPH, scores, lengths)
