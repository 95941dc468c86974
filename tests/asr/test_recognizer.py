import itertools
from pathlib import Path

import numpy as np
import pytest

from kjuicer import Recognizer
from kjuicer.data.corpus import Corpus
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table
from tests.steps.kaldi_answers import table


@pytest.mark.parametrize("by_lexicon", [False, True])
def test_word_times_are_kaldis(recipe, by_lexicon):
    if by_lexicon:
        Path("exp/tri1/graph/phones/word_boundary.int").unlink()
    rows = [line.split() for line in Path("expected/tri1/best.ctm").read_text().splitlines()]
    results = Recognizer("exp/tri1", beam=20).recognize_corpus("data/test")
    for key, result in itertools.islice(results, 12):
        found = [[f"{w.start:.3f}", f"{w.end - w.start:.3f}", w.text] for w in result.words]
        assert found == [row[2:] for row in rows if row[0] == key]


@pytest.mark.parametrize(
    ("system", "name"), [("tri1", "cmvn_deltas"), ("tri2", "cmvn_splice_lda_tri2")]
)
def test_feature_pipelines_are_kaldis(recipe, system, name):
    corpus, pipeline = Corpus("data/test"), FeaturePipeline.load(Path("exp", system))
    for key, expected in read_table(f"ark:expected/features/{name}.ark", MATRIX):
        found = pipeline(corpus.features(key), corpus.cmvn(corpus.speaker_of[key]))
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_audio_that_ends_in_mid_word(tiny):
    corpus = Corpus("data/test")
    features = corpus.features("eve-00")[:60]
    result = Recognizer("exp/tri1").recognize(features, cmvn=corpus.cmvn("eve"))
    assert result.lattice.num_frames == 60
    assert all(0 <= word.start <= word.end <= 0.6 for word in result.words) and result.words


@pytest.mark.parametrize(
    ("system", "data", "expected"),
    [("chain", "test_hires", "chain/decode"), ("tri3", "test", "tri3/decode.si")],
)
def test_other_kinds_of_model(recipe, system, data, expected):
    texts = table(Path("expected", expected, "best.txt"))
    results = Recognizer(f"exp/{system}", beam=16).recognize_corpus(f"data/{data}")
    for key, result in itertools.islice(results, 5):
        assert result.text.split() == texts[key]
        assert result.words[-1].end > 0.5 * len(Corpus(f"data/{data}").features(key)) / 100
