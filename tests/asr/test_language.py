"""`Language` itself, its cache, and what no kind of system changes about it."""

import pickle
import shutil
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import numpy as np
import pytest

import kjuicer
from kjuicer import Fst, KjuicerError, Language, Recognizer, SymbolTable
from kjuicer.asr import language_cache


def test_equal_descriptions_are_equal_and_none_changes():
    sentences = ["lights on"]
    one = Language(grammar=sentences, words={"A": "EY"}, boosts=["on"])
    sentences.append("lights off")
    other = Language(grammar=iter(["lights on"]), words={"A": ["EY"]}, boosts={"on": 5})
    assert one == other == pickle.loads(pickle.dumps(one)) and hash(one) == hash(other)
    assert one != Language(grammar=sentences, words={"A": "EY"}, boosts=["on"])
    with pytest.raises(FrozenInstanceError):
        one.lm = Path("lm.arpa")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"grammar": "lights on"}, "no such grammar file; for sentences, give a list"),
        ({"grammar": []}, "list of sentences"),
        ({"grammar": [["lights", "on"]]}, "list of sentences"),
        ({"grammar": Fst.from_arcs([(0, 1, 1, 1, 0.0)], {1: 0.0})}, "output_symbols"),
        ({"slots": {"a": ["b"]}}, "give that too"),
        ({"grammar": "public <a> = b;", "slots": {"c": ["d"]}}, "never refers to <c>"),
        ({"grammar": "public <a> = <c>;", "slots": {"c": "d"}}, "list of texts"),
        ({"min_confidence": 2}, "from 0 to 1"),
        ({"locale": "xx"}, "use one of"),
        ({"lm": 3}, "name of a file"),
        ({"words": "KALDI"}, "must be a list"),
        ({"words": {"KALDI": 3}}, "must be a list"),
        ({"words": ["NEW YORK"]}, "not one word"),
        ({"boosts": "KALDI"}, "list of phrases"),
        ({"boosts": {"KALDI": float("nan")}}, "list of phrases"),
    ],
)
def test_a_wrong_part_is_named(parts, message):
    with pytest.raises(KjuicerError, match=message):
        Language(**parts)


def test_wrong_arguments_say_what_to_pass(tiny):
    recognizer = Recognizer("exp/tri1")
    for call, message in [
        (lambda: recognizer.transcribe("speech.wav", language=["stop"]), r"Language\(grammar="),
        (lambda: recognizer.graph.with_words(["SIOBHAN"]), "give each word its pronunciation"),
        (lambda: recognizer.graph.with_boosts(["STOP"]), "give each phrase its bonus"),
        (lambda: Recognizer("exp/tri1", network=lambda x: x), "must be a torch module"),
    ]:
        with pytest.raises(KjuicerError, match=message):
            call()


def test_compiled_languages_are_kept_within_a_bound(tiny, monkeypatch):
    monkeypatch.setattr(language_cache, "_MOST_SMALL", 2)
    recognizer = Recognizer("exp/tri1")

    def compiled(word):
        return recognizer.transcriber(Language(grammar=[word])).language

    go, stop = compiled("go"), compiled("stop")
    assert compiled("go") is go
    compiled("yes")
    assert compiled("go") is go and compiled("stop") is not stop


def test_an_lm_that_has_changed_is_read_again(tiny):
    recognizer, costs = Recognizer("exp/tri1"), []
    for name in ("train.1g.arpa", "train.3g.arpa"):
        shutil.copyfile(f"data/{name}", "lm.arpa")
        result = recognizer.transcribe("speech.wav", language=Language(lm="lm.arpa"))
        costs.append(result.alternatives(1)[0].graph_cost)
    assert abs(costs[0] - costs[1]) > 0.1


def test_a_graph_that_is_built_from_the_lexicon_has_the_costs_of_mkgraphs(tiny):
    kjuicer.make_graph("data/lang", "exp/tri1", "dynamic", dynamic=True)
    results = [
        Recognizer("exp/tri1", graph, lm="data/train.3g.arpa").transcribe("speech.wav")
        for graph in ("dynamic", None)
    ]
    assert results[0].words == results[1].words
    assert results[0].alternatives(1)[0].cost == pytest.approx(
        results[1].alternatives(1)[0].cost, abs=0.01
    )


@pytest.mark.parametrize("where", ["stored", "beside"])
def test_an_fst_with_words_of_its_own_is_matched_by_spelling(tiny, where):
    words = SymbolTable(["<eps>", "ERASE", "C", "Q", "F", "SEVEN"])
    arcs = [(0, 1, 1, 1, 0.0), *((1, 1, word, word, 0.0) for word in (2, 3, 4)), (1, 2, 5, 5, 0.0)]
    fst = Fst.from_arcs(arcs, {2: 0.0})
    Path("own").mkdir()
    if where == "beside":
        words.write("own/words.txt")
    kjuicer.write_fst("own/G.fst", replace(fst, output_symbols=words) if where == "stored" else fst)
    assert (
        Recognizer("exp/tri1", lm="own/G.fst").transcribe("speech.wav").text == "ERASE C Q F SEVEN"
    )
    result = Recognizer("exp/tri1").transcribe("speech.wav")
    rescorer = kjuicer.Rescorer("data/lang/words.txt", "data/lang/G.fst", "own/G.fst")
    best = rescorer.rescore(result.lattice).best_path(result.acoustic_scale)
    assert rescorer.words.text(best.words) == result.text


def test_an_open_vocabulary_is_rescored_as_it_is_searched(tmp_path):
    """Each LM lacks a word that the other has, and both lack a third."""
    from tests.asr.ctc.examples import LETTERS, Bigram, saying

    old = Bigram(["AB", "CD", "GH"], 1).write(tmp_path / "old.arpa")
    new = Bigram(["ab", "ef", "gh"], 2).write(tmp_path / "new.arpa")
    scores = 3 * np.asarray(saying("AB|CD|EF|XY|GH"))
    wanted = kjuicer.CtcDecoder(LETTERS, lm=new, word_bonus=0).decode(scores)
    for lm in (old, None):
        first = kjuicer.CtcDecoder(LETTERS, lm=lm, word_bonus=0).decode(scores)
        lattice = kjuicer.Rescorer(None, lm, new).rescore(first.lattice)
        best = lattice.best_path(wanted.acoustic_scale)
        assert " ".join(map(lattice.spellings.get, best.words)) == wanted.text == "AB CD EF XY GH"
        assert best.cost(wanted.acoustic_scale) == pytest.approx(
            wanted.alternatives(1)[0].cost, abs=1e-3
        )
