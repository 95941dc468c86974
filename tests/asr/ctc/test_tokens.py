"""From tokens to text, against the tokenizers themselves."""

import io
import json
import pickle
import string

import numpy as np
import pytest
import sentencepiece
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, trainers

from kjuicer import CtcDecoder, Rescorer
from kjuicer.io.subtitles import SubtitleOptions, cues
from kjuicer.io.words import json_line, text_line
from kjuicer.lm.arpa import write_arpa
from kjuicer.lm.kneser_ney import estimate
from tests.asr.ctc.examples import LETTERS, saying, unigram_file

TEXTS = [
    "Good day, Anna! It's a well-known café.",
    "Привет, как дела?",
    "Καλημέρα σας, τι κάνετε",
    "مرحبا بكم في البيت",
    "שלום לכם חברים",
    "नमस्ते आप कैसे हैं",
    "น้ำ ที่ กินข้าว",
    "안녕하세요 반갑 습니다",
    "今日は いい天気ですね",
    "你好世界 我们用iPhone 12",
    "ស្វាគមន៍ មកកាន់",
    "ሰላም ለዓለም",
]


def huggingface_tokenizer(kind):
    special = {"special_tokens": ["<pad>"], "show_progress": False}
    if kind == "wordpiece":
        tokenizer = Tokenizer(models.WordPiece())
        trainer = trainers.WordPieceTrainer(vocab_size=330, **special)
        parts = pre_tokenizers.WhitespaceSplit(), decoders.WordPiece()
    elif kind == "bytes":
        tokenizer, alphabet = Tokenizer(models.BPE()), pre_tokenizers.ByteLevel.alphabet()
        trainer = trainers.BpeTrainer(vocab_size=330, initial_alphabet=alphabet, **special)
        parts = pre_tokenizers.ByteLevel(), decoders.ByteLevel()
    elif kind == "suffix":
        tokenizer = Tokenizer(models.BPE(end_of_word_suffix="</w>"))
        trainer = trainers.BpeTrainer(vocab_size=250, end_of_word_suffix="</w>", **special)
        parts = pre_tokenizers.WhitespaceSplit(), decoders.BPEDecoder()
    else:
        tokenizer, trainer = Tokenizer(models.BPE()), trainers.BpeTrainer(vocab_size=220, **special)
        parts = pre_tokenizers.Metaspace(), decoders.Metaspace()
    tokenizer.pre_tokenizer, tokenizer.decoder = parts
    tokenizer.train_from_iterator(TEXTS, trainer)
    return tokenizer


def system_of(kind, folder):
    """Sources of the tokens, their number, the blank's column, and the tokenizer's two ways."""
    if kind == "letters":
        import transformers

        names = ["<pad>", "|", *sorted(set("".join(TEXTS)) - {" "})]
        (file := folder / "vocab.json").write_text(json.dumps({x: i for i, x in enumerate(names)}))
        own = transformers.Wav2Vec2CTCTokenizer(str(file), None, None, None)
        return [own, file], len(names), 0, own.encode, lambda x: own.decode(x, group_tokens=False)
    if kind == "sentencepiece":
        model = io.BytesIO()
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(TEXTS[::2]),
            model_writer=model,
            vocab_size=360,
            hard_vocab_limit=False,
            byte_fallback=True,
            normalization_rule_name="identity",
            num_threads=1,
            minloglevel=2,
        )
        (folder / "spm.model").write_bytes(model.getvalue())
        own = sentencepiece.SentencePieceProcessor(model_proto=model.getvalue())
        return [folder / "spm.model"], len(own) + 1, len(own), own.encode, own.decode
    own = huggingface_tokenizer(kind)
    own.save(str(folder / "tokenizer.json"))
    sources = [own, folder / "tokenizer.json", own.get_vocab()]
    return sources, own.get_vocab_size(), 0, lambda text: own.encode(text).ids, own.decode


@pytest.mark.parametrize(
    "kind", ["letters", "sentencepiece", "metaspace", "wordpiece", "bytes", "suffix"]
)
def test_with_no_lm_the_text_is_the_tokenizers(kind, tmp_path):
    sources, size, blank, encode, decode = system_of(kind, tmp_path)
    rng, words = np.random.default_rng(0), " ".join(TEXTS).split()
    texts = TEXTS + [" ".join(rng.choice(words, 5)) for _ in range(12)]
    for source in sources:
        decoder = pickle.loads(pickle.dumps(CtcDecoder(source)))
        for text in texts:
            columns = encode(text)
            scores = saying(columns, range(size), 30, blank)
            result, expected = decoder.decode(scores), decode(columns).strip()
            assert result.text == decoder.decode_text(scores) == result.nbest(1)[0] == expected
            assert json.loads(json_line("a", result.words))["text"] == expected
            assert text_line("a", [word.text for word in result.words]) == f"a {expected}\n"
            (cue,) = cues(result.words, SubtitleOptions(line_width=999, cue_seconds=99))
            assert cue.text == expected


@pytest.mark.parametrize("kind", ["letters", "sentencepiece", "wordpiece", "bytes", "suffix"])
def test_an_lm_finds_its_words_in_any_pieces(kind, tmp_path):
    sources, size, blank, encode, _ = system_of(kind, tmp_path)
    words = ["GOOD", "DAY", "ANNA", "IT'S", "A", "WELL", "KNOWN", "CAFÉ", "你好", "世界"]
    lm = unigram_file(tmp_path / "lm.arpa", dict.fromkeys(words, 0.01))
    decoder = CtcDecoder(sources[0], lm, word_bonus=0)
    cases = [("Good day, Anna! It's a café.", 6), (TEXTS[0], 8), ("你好世界", 2)]
    for text, count in cases if kind == "letters" else cases[:1]:  # A piece may span two words.
        result = decoder.decode(saying(encode(text), range(size), 30, blank))
        cost = -count * np.log(0.01) - np.log(0.5)
        assert (result.text, len(result.words)) == (text, count)
        assert result.alternatives(1)[0].graph_cost == pytest.approx(cost, abs=0.01)


def test_marks_and_capitals_pass_through_an_lm_that_corrects_the_letters(tmp_path):
    tokens = ["<pad>", "|", *string.ascii_letters, *',.?"-']
    lm = unigram_file(tmp_path / "lm.arpa", {"enter": 0.1, "five": 0.1, "u.s.": 0.1})
    decoder = CtcDecoder(tokens, lm)
    scores = saying([*'"Enter|fi', {"f": 0, "v": 2}, *'e",|-|U.S.|?'], tokens)
    result = decoder.decode(scores)
    assert result.text == '"Enter five", - U.S. ?'
    cost = -3 * (np.log(0.1) + decoder.options.word_bonus / decoder.options.lm_weight) + np.log(2)
    assert result.alternatives(1)[0].graph_cost == pytest.approx(cost, abs=0.01)
    other = unigram_file(tmp_path / "other.arpa", {"ENTER": 0.1, "FIVE": 0.05, "U.S.": 0.1})
    rescored = Rescorer(None, lm, other).rescore(result.lattice).best_path(result.acoustic_scale)
    assert rescored.graph_cost == pytest.approx(cost + np.log(2), abs=0.01)
    assert decoder.decode(saying("mcfive,", tokens), hot_words=["McFive"]).text == "McFive,"
    assert CtcDecoder(tokens, grammar=["enter five", "stop"]).decode(scores).text == "enter five"
    aligned = decoder.align(saying('"Enter|,five.', tokens), "ENTER FIVE").words
    assert [word.text for word in aligned] == ["ENTER", "FIVE"]


@pytest.mark.parametrize(
    "pieces",
    [
        "la@@ ter on",
        "la ter</w> on</w>",
        "la ter_ on_",
        "_la ter _on",
        "Ġla ter Ġon",
        "la ter▁ on▁",
    ],
)
def test_marks_are_guessed(pieces):
    tokens = ["<blank>", *pieces.split()]
    assert CtcDecoder(tokens).decode(saying(tokens[1:], tokens)).text == "later on"


def test_unknown_marks_are_named(caplog):
    CtcDecoder(LETTERS)
    CtcDecoder(["<blk>", "AH0", "B", "t\N{MODIFIER LETTER SMALL H}", "a\N{COMBINING TILDE}"])
    assert not caplog.text
    CtcDecoder(["<blank>", "§la", "ter", "§on"])
    assert "the mark '§'" in caplog.text


def test_turkish_case(tmp_path):
    tokens, word = ["[PAD]", "|", *"ikl\u0131"], "\u0131l\u0131k"
    scores = saying([{"\u0131": 1, "i": 0}, "l", "\u0131", "k"], tokens)
    assert (
        CtcDecoder(tokens, unigram_file(tmp_path / "a", {"ILIK": 0.1})).decode(scores).text == word
    )
    assert CtcDecoder(tokens).decode(scores, hot_words=["ILIK"]).text == word


def test_a_lexicon_may_have_word_starts_inside_an_entry():
    for tokens, entry in [(["<blk>", "▁e", "▁book"], "▁e ▁book"), (["<blk>", *"|eb"], "e | b")]:
        decoder = CtcDecoder(tokens, lexicon={"ebook": entry})
        assert decoder.decode(saying(entry.split(), tokens)).text == "ebook"


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ('{"labels": ["", " ", "a", "n"], "is_bpe": false}', "_|an"),
        ("| 900\nn 500\na 500\n", "_...|na"),
        ("<blk>  0\r| 1 \ra\t2\rn 3\ra 4\r  ", "_|an."),
        ("<blank> 0\n<unk> 1\n▁ 2\na 3\nn 4\n<sos/eos> 5\n", "_.|an."),
        ("<blank>\n<unk>\n<space>\na\nn\n<sos/eos>\n", "_.|an."),
        ("token_list:\n- <blank>\n- <space>\n- a\n- n\nx: 1\n", "_|an"),
        ("decoder:\n  vocabulary:\n  - ' '\n  - a\n  - n\n", "|an_"),
        (
            "'a' => 1\n' ' => 2\n'n' => 3\n'~' => 0\n================\n'blank_label' => '~'\n",
            "_a|n",
        ),
    ],
    ids=["pyctcdecode", "fairseq", "icefall", "wenet", "espnet", "yaml", "nemo", "speechbrain"],
)
def test_token_files(text, tokens, tmp_path):
    for encoding in ("utf-8", "utf-16"):
        (tmp_path / "tokens").write_bytes(text.encode(encoding))
        scores = saying("an|a", tokens, blank=tokens.index("_"))
        assert CtcDecoder(tmp_path / "tokens").decode(scores).text == "an a"


@pytest.mark.parametrize("kind", ["letters", "pieces", "nemo"])
def test_an_lm_over_tokens(kind, tmp_path):
    tokens = ["<pad>", "|", *"thecak"] if kind == "letters" else ["<blk>", "▁the", "▁c", "▁k", "at"]
    tokens += [chr(0x430 + i) + "x" for i in range(70)] * (kind == "nemo")
    right, wrong = ("the|cat", "k") if kind == "letters" else (["▁the", "▁c", "at"], "▁k")
    sentences = [list(right)] * 20 + [[token] for token in tokens[1:]] * 20
    if kind == "nemo":
        sentences = [[chr(100 + tokens.index(token)) for token in x] for x in sentences]
    write_arpa(tmp_path / "lm.arpa", estimate(sentences))
    said = [{token: 1, wrong: 0} if "c" in token else token for token in right]
    assert CtcDecoder(tokens).decode(saying(said, tokens)).text == "the kat"
    assert CtcDecoder(tokens, tmp_path / "lm.arpa").decode(saying(said, tokens)).text == "the cat"


def test_a_folder_brings_its_weights(tmp_path):
    unigram_file(tmp_path / "a.arpa", {"CAT": 0.1})
    (tmp_path / "attrs.json").write_text('{"alpha": 0.4, "beta": 2}')
    options = CtcDecoder(LETTERS, tmp_path, word_bonus=1).options
    assert (options.lm_weight, options.word_bonus) == (0.4, 1)
