from dataclasses import replace

import numpy as np
import pytest
import torch

from kjuicer import Gmm, KjuicerError
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.live.scores import FrontEnd, LiveScores
from kjuicer.asr.systems.kinds import open_system
from kjuicer.data.corpus import Corpus
from kjuicer.features.kinds import read_extractor
from kjuicer.features.resample import resample
from kjuicer.features.transforms import cmvn_stats
from kjuicer.methods.kws.spotter import KeywordSpotter

KEYWORDS = ["rubout", "erase"]


@pytest.fixture
def spotter(tiny):
    lexicon = tiny / "data/local/dict/lexicon.txt"
    return lambda model="tri1", words=KEYWORDS, **options: KeywordSpotter(
        f"exp/{model}", words, lexicon, **options
    )


@pytest.fixture
def speech(tiny):
    """The test utterances, end to end, and the keywords in them."""
    corpus = Corpus("data/test")
    names = corpus.utterances[::-1]
    said = [w.lower() for name in names for w in corpus.text[name] if w.lower() in KEYWORDS]
    return np.concatenate([corpus.audio(name).samples for name in names]), said


def streamed(spotter, samples, size, rate=16000):
    """Each hit, with the time at which it came."""
    hits = [
        (hit, (first + size) / rate)
        for first in range(0, len(samples), size)
        for hit in spotter.feed(samples[first : first + size], rate)
    ]
    return hits + [(hit, len(samples) / rate) for hit in spotter.finish()]


def test_a_stream_gives_the_hits_of_the_whole_soon_whatever_its_chunks(spotter, speech):
    (samples, said), spotter = speech, spotter(trade_off=4)
    whole, live = spotter.spot(samples, 16000), streamed(spotter, samples, 1600)
    assert len(said) >= 3 and len(samples) > 25 * 16000
    assert [hit.keyword for hit in whole] == [hit.keyword for hit, _ in live] == said
    for wanted, (hit, time) in zip(whole, live, strict=True):
        assert (hit.start, hit.end) == pytest.approx((wanted.start, wanted.end), abs=0.1)
        assert hit.end <= time < max(hit.end, 2) + 1.5
    integers = np.round(samples * 32768).astype(np.int16)
    assert [hit for hit, _ in streamed(spotter, integers, 54321)] == [hit for hit, _ in live]


@pytest.mark.parametrize(
    ("model", "conf", "rate"),
    [("mono", "mfcc", 22050), ("tri2", "mfcc", 16000), ("chain", "mfcc_hires", 16000)],
)
def test_live_scores_are_those_of_the_whole(speech, tiny, monkeypatch, model, conf, rate):
    """Within the warm-up, the statistics are those of the whole, if they do not fade."""
    monkeypatch.setattr("kjuicer.asr.live.scores._MEMORY", np.inf)
    own, extractor = open_system(f"exp/{model}"), read_extractor(tiny / f"conf/{conf}.conf")
    samples = resample(speech[0][:30000], 16000, rate)
    features = extractor(resample(samples, rate, 16000), 16000)
    front = FrontEnd(replace(extractor, allow_downsample=True), own.pipeline, own.model, None)
    live = LiveScores(rate, front, StreamOptions())
    chunks = [scores for part in np.array_split(samples, 11) for scores in live.accept(part)]
    found = np.concatenate([*chunks, *live.finish()])
    wanted = np.concatenate(list(own.model.scores(own.pipeline(features, cmvn_stats(features)))))
    np.testing.assert_allclose(found, wanted, atol=0.02, rtol=1e-3)


def test_any_module_scores(spotter, speech, tiny):
    class Network(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.gmm = Gmm.load("exp/mono/final.mdl")

        def forward(self, batch):
            return self.gmm(batch[0])[None]

    (tiny / "exp/mono/delta_opts").write_text("")
    wanted = spotter("mono").spot(speech[0], 16000)
    found = spotter("mono", network=Network()).spot(speech[0], 16000)
    assert wanted and [(h.keyword, h.start) for h in found] == [
        (h.keyword, h.start) for h in wanted
    ]


def test_bad_input(spotter):
    with pytest.raises(KjuicerError, match="did you mean trade_off"):
        spotter(tradeoff=1)
    own = spotter("mono")
    assert own.finish() == own.feed(np.zeros(10), 16000) == own.finish() == []
    for samples, rate, message in [
        (np.zeros((800, 2)), 16000, "one channel"),
        (np.zeros(800, np.int32), 16000, "16-bit"),
        (np.full(800, np.nan), 16000, "NaN"),
        (np.zeros(800), 0, "rate"),
    ]:
        for method in (own.spot, own.feed):
            with pytest.raises(KjuicerError, match=message):
                method(samples, rate)
    own.feed(np.zeros(10), 8000)
    with pytest.raises(KjuicerError, match="8000 Hz, not 16000"):
        own.feed(np.zeros(10), 16000)
    with pytest.raises(KjuicerError, match="columns"):
        own.spot_scores(np.zeros((5, 3)))
