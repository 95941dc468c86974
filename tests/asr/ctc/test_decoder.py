import contextlib
import json
import logging
import subprocess
import sys

import kaldialign
import kaldiio
import numpy as np
import pytest

import kjuicer
from kjuicer import CtcDecoder, KjuicerError, UtteranceError
from kjuicer.cli.main import main
from tests.asr.ctc.examples import LETTERS, saying, unigram_file

CAT = ["T", "H", "E", "|", {"K": 0, "C": 1}, "A", "T"]


@pytest.fixture(scope="module")
def lm(tmp_path_factory):
    words = {"the": 0.2, "cat": 0.05, "cap": 0.05, "sat": 0.1, "on": 0.1}
    return unigram_file(tmp_path_factory.mktemp("lm") / "lm.arpa", words)


@pytest.fixture(scope="module")
def decoder(lm):
    return CtcDecoder(LETTERS, lm)


def noise(frames, seed=0, width=30):
    scores = 4 * np.random.default_rng(seed).normal(size=(frames, width)).astype(np.float32)
    scores[:, 0] += 25 * (np.arange(frames) % 7 < 3)
    scores[:, 2] += 4
    return scores


def test_the_lm_corrects_a_letter_and_words_have_times(decoder):
    result = decoder.decode(saying(CAT))
    assert CtcDecoder(LETTERS).decode(saying(CAT)).text == "THE KAT"
    assert [(w.text, w.start, w.end) for w in result.words] == [
        ("THE", 0, 0.13),
        ("CAT", 0.13, 0.28),
    ]
    assert result.lattice.num_frames == 14


def test_confidences_and_n_best_show_a_doubt(decoder, tmp_path):
    result = decoder.decode(saying([*"THE|CA", {"T": 0, "P": 1}]))
    assert result.nbest(5) == ["THE CAT", "THE CAP"]
    assert [w.confidence for w in result.words] == pytest.approx(
        [1, 1 / (1 + np.exp(-1 / 1.2))], abs=0.01
    )
    kjuicer.write_lattices(f"ark:{tmp_path}/lat", [("a", result.lattice)])
    ((_, lattice),) = kjuicer.read_lattices(f"ark:{tmp_path}/lat")
    assert [result.spellings[word] for word in lattice.best_path().words] == ["THE", "CAT"]


def test_a_word_that_the_lm_lacks_is_spelled(decoder):
    scores = saying("THE|MISSISSIPPI|SAT")
    assert decoder.decode(scores).text == "THE MISSISSIPPI SAT"
    closed = decoder.decode(scores, open_vocabulary=False).text.split()
    assert {"THE", "SAT"} <= set(closed) <= {"THE", "CAT", "CAP", "SAT", "ON"}


def test_hot_words_hold_for_one_call(decoder, caplog):
    scores = saying(["T", "H", "E", "|", {"K": 0, "C": 2}, "A", "T"])
    assert decoder.decode(scores, hot_words=["kat"]).text == "THE KAT"
    assert decoder.decode(scores, hot_words={"the kat": 20}).text == "THE KAT"
    assert decoder.decode(scores, hot_words={"on kat": 20}).text == "THE CAT"
    assert decoder.decode(scores).text == "THE CAT"
    with caplog.at_level(logging.WARNING):
        assert decoder.decode(scores, hot_words=["r2d2"]).text == "THE CAT"
    assert "cannot spell the hot word 'r2d2'" in caplog.text


def test_only_hot_words_reach_beyond_the_narrowed_token_beam(decoder):
    """After many sure tokens, the LM would prefer CAT by far, but may not have its T."""
    scores = saying([*"THE|SAT|" * 20, "C", "A", {"B": 0, "T": 6, "P": 6}])
    assert decoder.decode_text(scores, min_token_beam=12).endswith(("CAT", "CAP"))
    assert decoder.decode_text(scores).endswith(" CAB")
    assert decoder.decode_text(scores, hot_words=["cattle"]).endswith(" CAB")
    assert decoder.decode_text(scores, hot_words={"cap": 0.1}).endswith(" CAP")


def test_a_grammar_gives_one_of_its_sentences_or_silence():
    decoder = CtcDecoder(LETTERS, grammar=["Lights on!", "Lights off, please", "café"])
    assert decoder.decode(saying("LITES|OF|PLEAS")).text == "Lights off, please"
    assert decoder.decode(saying("CAFE")).text == "café"
    assert decoder.decode(saying(["<pad>"] * 20)).text == ""


def test_alignment_keeps_the_words_as_written(decoder):
    alignment = decoder.align(saying("THE|KAT|SAT"), "The - cat, sat.")
    assert [(w.text, w.start) for w in alignment.words] == [
        ("The", 0),
        ("cat,", 0.13),
        ("sat.", 0.29),
    ]
    assert "".join(token.text for token in alignment.phones) == "THECATSAT"
    wrong = decoder.align(saying(["<pad>"] * 40, margin=30), "an unheard transcript")
    assert len(wrong.words) == 3
    with pytest.raises(UtteranceError, match="fit the 4 frames"):
        decoder.align(saying("TH"), "the cat")
    assert [w.text for w in decoder.align(saying("THE|TEN"), "the 10").words] == ["the", "10"]


@pytest.mark.parametrize(
    ("tokens", "said", "arguments"),
    [
        (["", " ", *"acehkt"], "the kat", {}),
        (["-", "|", *"ACEHKT"], "THE|KAT", {}),
        ([" ", *"acehkt"], "the kat", {"blank": None}),
        (["<unk>", "▁the", "▁", "▁k", "at", "c"], ["▁the", "▁k", "at"], {"blank": None}),
        (["[PAD]", "[CLS]", "th", "##e", "k", "##at"], ["th", "##e", "[CLS]", "k", "##at"], {}),
        (["%", "_", "?", *"acehkt"], "the_k?at", {"blank": "%", "separator": "_", "special": "?"}),
    ],
)
def test_kinds_of_token(tokens, said, arguments):
    scores = saying(said, tokens, blank=len(tokens) if arguments == {"blank": None} else 0)
    assert CtcDecoder(tokens, **arguments).decode(scores).text.lower() == "the kat"


def test_token_files(tmp_path):
    numbered = [f"{token} {number}" for number, token in enumerate([*LETTERS, "#0", "#1"])]
    texts = {
        "vocab.json": json.dumps(dict(reversed([(t, i) for i, t in enumerate(LETTERS)]))),
        "tokens.txt": "\n".join(numbered) + "\n",
        "vocab.txt": "\r\n".join(LETTERS),
        "spm.vocab": "".join(f"{token}\t-{i}.5\n" for i, token in enumerate(LETTERS)),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
        assert CtcDecoder(tmp_path / name).decode(saying(CAT)).text == "THE KAT"


def test_case_accents_and_scripts(tmp_path):
    def heard(tokens, words, said):
        lm = unigram_file(tmp_path / "lm.arpa", dict.fromkeys(words, 0.1))
        return CtcDecoder(tokens, lm, open_vocabulary=False).decode(saying(said, tokens))

    assert heard(["<blk>", "|", *"SU"], ["us", "US", "Us"], "US").nbest(3) == ["US"]
    assert heard(["<blk>", "|", *"SUsu"], ["us"], "Us").text == "Us"
    assert heard(["<blk>", "|", *"SUsu"], ["us", "US"], "US").text == "US"
    assert heard(["<blk>", "|", *"AMß"], ["maß"], "MAß").text == "MAß"
    assert heard(["<blk>", "|", "e", "\u0301", "t"], ["été"], "e\u0301te\u0301").text == "été"
    result = heard(["<blk>", *"北京人ok"], ["北京", "人", "北", "京", "ok"], "北京人ok")
    assert [word.text for word in result.words] == ["北京", "人", "ok"]
    assert result.nbest(2) == ["北京人 ok"] == [result.text]
    tokens = ["<blk>", *"北京景"]
    scores = saying(["北", {"景": 0, "京": 2}], tokens)
    assert CtcDecoder(tokens).decode(scores).nbest(2) == ["北景", "北京"]
    assert CtcDecoder(tokens).decode(scores, hot_words=["北京"]).text == "北京"


def test_a_phone_model(tmp_path, lm):
    tokens = ["<blk>", "DH", "AH", "K", "AE", "T", "P"]
    scores = saying(["DH", "AH", "K", "AE", {"T": 0, "P": 1}], tokens)
    lexicon = tmp_path / "lexicon.txt"
    lexicon.write_text("<UNK> SPN\nTHE DH AH\nCAT K AE T\nKAP K AE P\n")
    assert CtcDecoder(tokens).decode(scores).text == "DH AH K AE T"
    assert CtcDecoder(tokens, lexicon=lexicon).decode(scores).nbest(2) == ["THE CAT", "THE KAP"]
    decoder = CtcDecoder(tokens, lm, lexicon=lexicon)
    assert decoder.decode(scores).text == "THE CAT"
    assert decoder.decode(scores, hot_words={"kap": 20}).text == "THE KAP"
    assert [word.text for word in decoder.align(scores, "The cat.").words] == ["The", "cat."]


def test_a_compiled_lm_and_a_grammar_fst(tmp_path, lm):
    assert main(["compile-lm", str(lm), str(tmp_path / "lm.bin")]) == 0
    assert CtcDecoder(LETTERS, tmp_path / "lm.bin").decode(saying(CAT)).text == "THE CAT"
    grammar = kjuicer.Fst.from_arcs([(0, 1, 1, 1, 0.0), (1, 2, 2, 2, 0.0)], {2: 0.0}, 0)
    kjuicer.write_fst(tmp_path / "G.fst", grammar)
    with pytest.raises(KjuicerError, match=r"put its words\.txt beside it"):
        CtcDecoder(LETTERS, tmp_path / "G.fst")
    (tmp_path / "words.txt").write_text("<eps> 0\nthe 1\ncap 2\n")
    closed = CtcDecoder(LETTERS, tmp_path / "G.fst", open_vocabulary=False)
    assert closed.decode(saying(CAT)).text == "THE CAP"


def test_chunks_logits_and_batches_change_nothing(decoder):
    import torch

    scores = noise(200)
    whole, stream = decoder.decode(scores), decoder.stream()
    for chunk in np.split(scores, [0, 1, 2, 9, 100]):
        stream.feed(chunk)
        assert stream.partial().lattice.num_frames == stream.finish().lattice.num_frames
    assert stream.finish().words == whole.words and stream.finish().nbest(9) == whole.nbest(9)
    assert decoder.decode_text(scores) == whole.text
    tensor = torch.tensor(scores, requires_grad=True)
    assert decoder.decode(tensor.log_softmax(-1)[None]).words == whole.words
    for half in (tensor.half(), tensor.bfloat16()):
        assert decoder.decode(half).words == decoder.decode(half.float()).words
    batch = torch.stack([tensor, tensor, tensor * np.nan, tensor])
    results = decoder.decode_batch(batch, torch.tensor([200, 50, 9, 0]))
    assert results[0].words == whole.words and results[2] is None and results[3].text == ""
    assert results[1].words == decoder.decode(scores[:50]).words


def test_a_partial_result_shows_an_unfinished_word(decoder):
    stream = decoder.stream()
    stream.feed(saying("THE|CA"))
    assert stream.partial().text == "THE CA"


def test_skipped_blanks_and_sweeps_keep_the_costs_exact():
    scores = noise(12000)
    result = CtcDecoder(LETTERS, special=[], lattice_beam=1.0).decode(scores)
    best = result.lattice.best_path()
    log_probs = scores - np.logaddexp.reduce(scores.astype(float), axis=1, keepdims=True)
    assert ((best.alignment - 1) // 2 == scores.argmax(axis=1)).mean() > 0.999
    assert best.acoustic_cost == pytest.approx(-log_probs.max(axis=1).sum(), rel=1e-4)


def test_tuning_finds_the_weight_that_the_data_needs(lm):
    lm = unigram_file(lm.with_name("skewed.arpa"), {"cat": 0.4, "cap": 0.4 * np.exp(-2)})
    decoder = CtcDecoder(LETTERS, lm)
    scores = [saying(["C", "A", {"P": 0, "T": gap}]) for gap in (2.5, 2.8, 3.5)]
    tuning = decoder.tune(scores, ["cat", "Cat.", "cap"])
    assert (tuning.wer, round(tuning.wer_before)) == (0, 67)
    assert 1.4 < decoder.options.lm_weight == tuning.lm_weight < 1.75


def test_real_speech_gains_from_its_lm(shared):
    scores = dict(kaldiio.load_ark(str(shared / "ctc/speechocean762.ark")))
    lines = (shared / "corpora/speechocean762/dev/text").read_text().splitlines()
    texts = {name: words for name, *words in map(str.split, lines)}

    def wer(lm):
        results = CtcDecoder(shared / "ctc/vocab.json", lm).decode_batch([*scores.values()])
        pairs = [(texts[name], r.text.split()) for name, r in zip(scores, results, strict=True)]
        errors = sum(kaldialign.edit_distance(*pair)["total"] for pair in pairs)
        return 100 * errors / sum(len(said) for said, _ in pairs)

    assert wer(None) == pytest.approx(58.57, abs=0.01)  # That of the best token of each frame.
    assert wer(shared / "lm/speechocean762-train.3g.arpa.gz") < 47


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (noise(50, width=40), "have 40 columns, but there are 30 tokens; give the model's own"),
        (noise(50, width=31), "pass blank=30"),
        (noise(50).T, r"transposed: \[30, 50\] is \[tokens, frames\]; pass scores.T"),
        (np.full((5, 30), 1 / 30), "probabilities.*use log_softmax"),
        (np.zeros((2, 5, 30)), "use decode_batch"),
        (np.full((5, 30), np.nan), "frame 0 is NaN"),
        (np.full((5, 30), -np.inf), "no score above -inf"),
        (np.arange(30), r"shape \[frames, tokens\], not \[30\]"),
    ],
)
def test_bad_scores(decoder, scores, message):
    with pytest.raises(KjuicerError, match=message):
        decoder.decode(scores)


def test_bad_arguments(tmp_path, lm):
    def refused(message, *arguments, **keywords):
        with pytest.raises(KjuicerError, match=message):
            CtcDecoder(*arguments, **keywords)

    (tmp_path / "lm.bin").write_bytes(b"mmap lm http://kheafield.com/code format version 5\n\0")
    refused(r"lm\.bin: the KenLM file is truncated", LETTERS, tmp_path / "lm.bin")
    russian = unigram_file(tmp_path / "ru.arpa", {"кот": 0.1, "дом": 0.1})
    refused(
        r"ru\.arpa: the tokens can spell 0% of its words.*language and script", LETTERS, russian
    )
    refused("give a lexicon", ["<blk>", "DH", "AH", "K", "AE", "T", "S", "N"], lm)
    refused("phones are no tokens, such as AE1", ["<blk>", "K"], lexicon={"a": "AE1"})
    refused("pyctcdecode's alpha is called lm_weight", LETTERS, lm, alpha=0.5)
    refused("beam must be above 0", LETTERS, beam=0)
    refused("number 2, where 1 is due", {"<blk>": 0, "a": 2})
    refused("one language's part", {"eng": {"a": 0}})
    refused("not among the tokens", LETTERS, blank="<blk>")
    refused("a list of sentences", LETTERS, grammar="lights on")
    refused("grammar: the tokens cannot spell '101'", LETTERS, grammar=["room 101"])
    refused("not both", LETTERS, lm, grammar=["on"])
    with pytest.raises(KjuicerError, match="say which it is, as in blank=0"):
        CtcDecoder(["%", "a"]).decode(np.zeros((3, 2)))
    with pytest.raises(KjuicerError, match="must be a list"):
        CtcDecoder(LETTERS).decode(noise(3), hot_words="cat")


def test_damaged_token_files_and_extreme_searches_do_no_harm(tmp_path, lm):
    rng = np.random.default_rng(0)
    samples = [json.dumps({t: i for i, t in enumerate(LETTERS)}), "<blk> 0\n▁a 1\n##b 2\n北 3\n"]
    answered = 0
    for number in range(300):
        data = np.frombuffer(samples[number % 2].encode(), np.uint8).copy()
        data[rng.integers(len(data), size=number % 3)] = rng.choice([*b'\0\n "[09A|\xff'])
        (tmp_path / "tokens").write_bytes(data.tobytes())
        scores = rng.choice([0, -1, -9, -np.inf, 1e20, -1e30], (9, (30, 4)[number % 2]))
        options = {name: rng.choice([1e-3, 5, 1e4]) for name in ("beam", "lm_weight", "token_beam")}
        options |= {"max_active": int(rng.choice([1, 9])), "open_vocabulary": number % 5 > 0}
        with contextlib.suppress(KjuicerError):
            decoder = CtcDecoder(tmp_path / "tokens", lm if number % 4 == 0 else None, **options)
            result = decoder.decode(scores, hot_words=["a ab"] * (number % 7 == 0))
            assert result.lattice.num_frames == 9 and result.nbest(2)[0] == result.text
            answered += 1
    assert answered > 80


def test_decoding_needs_no_torch():
    code = "import kjuicer, sys; kjuicer.CtcDecoder(['', 'a']).decode([[-3, 0]]).nbest(2); "
    subprocess.run([sys.executable, "-c", code + "assert 'torch' not in sys.modules"], check=True)
