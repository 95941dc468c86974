"""Keywords among an LM's words. The LM and the lexicon here lack RUBOUT."""

from pathlib import Path

import numpy as np
import pytest

from kjuicer import CtcOptions, KeywordSpotter, KjuicerError, SearchOptions
from kjuicer.data.corpus import Corpus
from kjuicer.methods.kws.ctc_words import CtcWords
from kjuicer.methods.kws.keywords import keyword_lines
from kjuicer.methods.kws.options import SpotOptions
from kjuicer.methods.kws.search import KeywordSearch
from kjuicer.search.ctc.tokens import Tokens
from kjuicer.search.ctc.vocabulary import open_vocabulary
from tests.asr.ctc.examples import saying
from tests.methods.kws.test_spot import hits
from tests.methods.kws.test_spotter import streamed

RUBOUT = "rubout = R AH B AW T"
LETTERS = ["<blk>", " ", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"]


@pytest.fixture
def smaller(tiny, cli):
    text = Path("data/train/text").read_text().replace(" RUBOUT", "")
    Path("text").write_text("".join(line.split(" ", 1)[1] + "\n" for line in text.splitlines()))
    cli("train-lm", "--order", 2, "text", "lm.arpa")
    entries = Path("data/local/dict/lexicon.txt").read_text().splitlines(keepends=True)
    Path("lexicon").write_text("".join(line for line in entries if "RUBOUT" not in line))


@pytest.fixture
def spot(smaller, cli):
    def run(keywords, *words, **more):
        Path("keywords").write_text("\n".join(keywords))
        files = "--keywords=keywords", "--lexicon=lexicon", "--lm=lm.arpa"
        return cli("spot", "--nj=1", *files, *words, **more)

    return run


@pytest.mark.parametrize(("model", "data"), [("tri1", "test"), ("chain", "test_hires")])
def test_known_and_new_words_have_the_times_of_a_transcript(spot, model, data):
    words = sorted({word for own in Corpus("data/test").text.values() for word in own} - {"RUBOUT"})
    spot([*words, RUBOUT], f"exp/{model}", f"data/{data}", "out")
    found = [hit for hit in hits("out") if hit["confidence"] > 0.5]
    ctm = [line.split() for line in Path("exp/tri1/test.ctm").read_text().splitlines()]
    wanted = {(f[0], f[4]): (float(f[2]), float(f[2]) + float(f[3])) for f in ctm}
    ours = {(hit["id"], hit["keyword"].upper()): (hit["start"], hit["end"]) for hit in found}
    assert ("eve-00", "RUBOUT") in ours and len(ours.keys() ^ wanted.keys()) <= len(wanted) / 10
    errors = [np.subtract(ours[key], wanted[key]) for key in ours.keys() & wanted.keys()]
    assert np.median(np.abs(errors), axis=0).max() <= (0.001 if model == "tri1" else 0.03)
    assert not list(Path("out").glob("lat.*"))


def test_phrases_overlap_and_garbage_takes_an_unknown_word(spot):
    keywords = ["erase c", "erase", "C Q F", "wipe it = IH R EY S", "robout = R OW B AW T"]
    spot(keywords, "--trade-off=0.5", "--calibration=none", "exp/tri1", "data/test", "out")
    found = {(hit["id"], hit["keyword"]): hit for hit in hits("out")}
    assert found["eve-01", "erase c"]["start"] == found["eve-01", "erase"]["start"]
    assert found["eve-01", "C Q F"]["start"] < found["eve-01", "erase c"]["end"]
    assert not [keyword for name, keyword in found if name == "eve-00"]  # It says RUBOUT.


def test_phones_that_do_not_know_their_place_in_the_word(smaller, cli):
    options = "--position-dependent-phones=false"
    cli("prepare-lang", options, "data/local/dict", "<UNK>", "data/local/plain", "plain")
    quick = "--nj=1", "--num-iters=8", "--max-iter-inc=5", "--totgauss=150"
    cli("train", "mono", *quick, "data/train", "plain", "exp/plain")
    samples = Corpus("data/test").audio("eve-01").samples
    found, wanted = (
        KeywordSpotter(model, ["erase", "seven"], "lexicon", lm="lm.arpa").spot(samples, 16000)
        for model in ("exp/plain", "exp/tri1")
    )
    assert [hit.keyword for hit in found] == ["erase", "seven"]
    assert [hit.end for hit in found] == pytest.approx([hit.end for hit in wanted], abs=0.1)


def test_long_audio_and_streams(smaller):
    corpus = Corpus("data/test")
    samples = np.concatenate([corpus.audio(name).samples for name in corpus.utterances])
    text = " ".join(word for name in corpus.utterances for word in corpus.text[name]).lower()
    keywords = ["erase", RUBOUT, "three nine", "seven"]
    spotter = KeywordSpotter("exp/tri1", keywords, "lexicon", lm="lm.arpa")
    whole, live = spotter.spot(samples, 16000), streamed(spotter, samples, 1600)
    assert len(samples) > 25 * 16000
    assert len(whole) == sum(text.count(keyword.split(" =")[0]) for keyword in keywords)
    for wanted, (hit, time) in zip(whole, live, strict=True):
        assert hit.keyword == wanted.keyword and hit.end == pytest.approx(wanted.end, abs=0.1)
        assert hit.end <= time < max(hit.end, 2) + 2
    with pytest.raises(KjuicerError, match="no single graph"):
        spotter.to_k2()


def test_what_does_not_fit_is_refused(spot, cli):
    def error(*words):
        return spot(["erase"], *words, "exp/tri1", "data/test", "out", status=1).err

    Path("exp/tri1/graph/phones/align_lexicon.int").unlink()
    log = spot([RUBOUT], "--lexicon=", "exp/tri1", "data/test", "out", status=1).err
    assert "needs --lexicon" in log
    assert "missing.arpa" in error("--lm=missing.arpa")
    assert "needs --lm" in error("--lm=", "--new-word-cost=5")
    assert "needs probabilities" in error("--calibration=none", "--keyword-thresholds")
    Path("text").write_text("EINS ZWEI\nZWEI DREI\n")
    cli("train-lm", "--order", 1, "text", "lm.arpa")
    assert "lexicon has no word of lm.arpa" in error()
    assert not Path("out").exists()


def ctc_hits(keywords, scores, live=False, **options):
    vocabulary = open_vocabulary(Tokens(LETTERS), "lm.arpa", None)
    ctc = CtcOptions(lm_weight=1.0)
    words = CtcWords(vocabulary, keyword_lines(keywords), SpotOptions(lm="lm.arpa", **options), ctc)
    search = SearchOptions(acoustic_scale=1.0, lattice_beam=ctc.lattice_beam)
    return KeywordSearch(words, search, 0.01, 0.02, live).run([scores])


@pytest.mark.parametrize("live", [False, True])
def test_ctc_finds_whole_words_through_the_cuts(smaller, live):
    sentence = "ERASE RUBOUT SEVENTY ZEBRAS THREE NINE "
    keywords = ["erase", "rubout", "seven", "zebra", "39 = three nine"]
    found = ctc_hits(keywords, saying(list(sentence * 30), LETTERS, margin=30), live)
    assert [hit.keyword for hit, _ in found] == ["erase", "rubout", "39"] * 30
    assert [own.is_new for _, own in found[:3]] == [False, True, False]
    firsts = [round(hit.start * 25) % len(sentence) for hit, _ in found]
    lasts = [round((hit.end - 0.02) * 25) % len(sentence) for hit, _ in found]
    assert firsts == [0, 6, 28] * 30 and lasts == [4, 11, 37] * 30


def test_ctc_odds_follow_the_cost_of_a_new_word(smaller):
    scores = saying(list("FIVE"), LETTERS, margin=30)
    scores[4, LETTERS.index("F")] = scores[4].max() + 4  # FIFE sounds better, but is unknown.

    def log_odds(**options):
        return {hit.keyword: own.log_odds for hit, own in ctc_hits(["fife"], scores, **options)}

    plain = log_odds(new_word_cost=8)["fife"]
    assert log_odds(new_word_cost=9)["fife"] == pytest.approx(plain - 1, abs=0.02)
    assert log_odds(new_word_cost=8, trade_off=0.5)["fife"] == pytest.approx(plain + 1.15, abs=0.02)
