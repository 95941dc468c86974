"""A made-up language whose spelling has rules, which the model must find."""

import itertools
import random
import re
from pathlib import Path

import pytest

from kjuicer.g2p.alignment import aligned
from kjuicer.g2p.lexicons import pronouncer_for
from kjuicer.g2p.model import Pronouncer, train_g2p

RULES = [("sh", "1"), ("c(?=[ei])", "s"), ("c", "k"), ("x", "ks"), ("e$", "")]


def said(word):
    for pattern, sound in RULES:
        word = re.sub(pattern, sound, word)
    return tuple(word.upper())


@pytest.fixture(scope="module")
def words():
    rng = random.Random(0)
    syllables = [a + b for a in ["sh", *"cxmtkhs"] for b in "aeio"]
    return list(
        dict.fromkeys("".join(rng.choices(syllables, k=rng.randint(2, 4))) for _ in range(900))
    )


def test_the_graphones_spell_the_word_and_its_phones(words):
    entries = [(word, said(word)) for word in words]
    for (word, phones), graphones in zip(entries, aligned(entries), strict=True):
        assert "".join(letter for letter, _ in graphones) == word
        assert sum((own for _, own in graphones), ()) == phones
        assert all(own == ("K", "S") for letter, own in graphones if letter == "x")


def test_unseen_words_follow_the_rules(words):
    pronounce = Pronouncer(train_g2p((word, said(word)) for word in words[60:]))
    assert [pronounce(word.upper()) for word in words[:60]] == [[said(word)] for word in words[:60]]
    assert pronounce("má-mi") == [said("mami")] and pronounce("mazo") == pronounce("-") == []


def test_the_search_finds_the_models_likeliest_graphones(words):
    noisy = random.Random(1)
    model = train_g2p(((w, said(w)[:: noisy.choice([1, 1, -1])]) for w in words[:200]), order=3)
    for word in ("shace", "cixo", "tehe"):
        choices = [[n for n, s in enumerate(model.spellings) if s[:2] == x + "}"] for x in word]
        best = min(itertools.product(*choices), key=model.sentence_cost)
        phones = "|".join(model.spellings[n][2:] for n in best).split("|")
        assert Pronouncer(model)(word) == [tuple(phone for phone in phones if phone != "_")]


def test_a_lexicons_model_is_trained_once(words, tmp_path, monkeypatch):
    monkeypatch.setenv("KJUICER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("kjuicer.g2p.lexicons._SMALLEST_CACHED", 1)
    monkeypatch.setattr("kjuicer.io.cache.SETTLING_SECONDS", 0)
    (file := tmp_path / "lexicon").write_text("x")
    first = pronouncer_for([file], lambda: [(word, said(word)) for word in words[1:]])
    assert pronouncer_for([file], pytest.fail)(words[0]) == first(words[0]) == [said(words[0])]


def test_the_commands(words, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lexicon").write_text("".join(f"{w} {' '.join(said(w))}\n" for w in words[1:]))
    Path("words").write_text(f"{words[0]} zzz\n")
    cli("train-g2p", "lexicon", "model")
    outcome = cli("g2p", "model", "words")
    assert outcome.out.split() == [words[0], *said(words[0])] and "'zzz'" in outcome.err
    outcome = cli("prepare-lang", "--guess-words=words", "lexicon", "<unk>", "tmp", "lang")
    assert "from their spelling" in outcome.err
    lines = map(str.split, Path("lang/phones/align_lexicon.txt").read_text().splitlines())
    (marked,) = [phones for word, _, *phones in lines if word == words[0]]
    assert tuple(phone[:-2] for phone in marked) == said(words[0])
    cli("train-lm", "--order=1", "words", "lm.arpa")
    assert "no model of spelling" in cli("g2p", "lm.arpa", "words", status=1).err
