from pathlib import Path

import pytest

from kjuicer import KjuicerError, Recognizer
from kjuicer.data.corpus import Corpus
from tests.steps.kaldi_answers import SCALE, lattices_in, wer_in

ARPA = "data/train.3g.arpa"
OUT = Path("exp/tri1/decode")
KALDI = Path("expected/tri1/decode_tg/best_wer")


@pytest.fixture
def dynamic(request, cli):
    """The graph of Kaldi's model, unless the test has asked for the tiny recipe."""
    request.getfixturevalue("tiny" if "tiny" in request.fixturenames else "recipe")
    cli("mkgraph", "--dynamic", "data/lang", "exp/tri1", "exp/tri1/dynamic")
    return "exp/tri1/dynamic"


def test_on_the_fly_has_kaldis_static_wer(dynamic, cli):
    cli("decode", "--lm", ARPA, dynamic, "data/test", OUT)
    assert abs(wer_in(OUT / "scoring_kaldi/best_wer") - wer_in(KALDI)) <= 0.3
    assert "--lm" in cli("decode", dynamic, "data/test", OUT, status=1).err


def test_replacing_the_lm_of_a_static_graph(dynamic, cli):
    cli("decode", "--lm", ARPA, "--old-lm", "data/lang/G.fst", "exp/tri1/graph", "data/test", OUT)
    assert abs(wer_in(OUT / "scoring_kaldi/best_wer") - wer_in(KALDI)) <= 0.3
    # Both ways of composing give a sentence the same cost.
    replaced = lattices_in(OUT)
    results = Recognizer("exp/tri1", dynamic, lm=ARPA).recognize_corpus("data/test")
    for _, (key, result) in zip(range(8), results, strict=False):
        expected = replaced[key].best_path(SCALE).cost(SCALE)
        assert result.lattice.best_path(SCALE).cost(SCALE) == pytest.approx(expected, abs=0.05)


def speak(recognizer, utterance="eve-00"):
    corpus = Corpus("data/test")
    return recognizer.recognize(corpus.features(utterance), cmvn=corpus.cmvn(utterance[:3]))


def test_every_form_of_the_lm_between_utterances(tiny, dynamic, cli):
    cli("compile-lm", ARPA, "compiled")
    recognizer = Recognizer("exp/tri1", dynamic, lm="data/lang/G.fst")
    unigram = speak(recognizer).lattice.best_path(SCALE).graph_cost
    costs = []
    for lm in (ARPA, "compiled", "data/lang_tg/G.fst", "data/lang_tg/G.carpa"):
        recognizer.graph = recognizer.graph.with_lm(lm)
        costs.append(speak(recognizer).lattice.best_path(SCALE).graph_cost)
    assert costs == pytest.approx([costs[0]] * 4, abs=0.01)
    assert abs(costs[0] - unigram) > 1


@pytest.mark.parametrize("by_lexicon", [False, True])
def test_new_words_and_boosts(tiny, dynamic, by_lexicon):
    if by_lexicon:
        Path(dynamic, "phones/word_boundary.int").unlink()
    recognizer = Recognizer("exp/tri1", dynamic, lm=ARPA)
    before = speak(recognizer).words
    assert [word.text for word in before[-2:]] == ["THREE", "NINE"]

    recognizer.graph = recognizer.graph.with_words({"ERASER": ["R AH B AW T", "R AH"]}, cost=30)
    assert speak(recognizer).words == before
    recognizer.graph = recognizer.graph.with_boosts({"ERASER": 29})
    recognizer.graph = recognizer.graph.with_words({"NEUN": "N AY N"}, cost=-3).with_lm(ARPA)
    assert speak(recognizer).words[-1].text == "NEUN"
    recognizer.graph = recognizer.graph.with_boosts({"ERASER": 31})
    first = speak(recognizer).words[0]
    assert (first.text, first.start) == ("ERASER", before[0].start)

    with pytest.raises(KjuicerError, match="phone 'QQ'"):
        recognizer.graph.with_words({"ODD": "QQ"})
    with pytest.raises(KjuicerError, match=r"make_graph\(dynamic=True"):
        Recognizer("exp/tri1").graph.with_words({"ODD": "AA"})
