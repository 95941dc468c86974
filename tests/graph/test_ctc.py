import itertools
from collections import Counter
from pathlib import Path

import kaldiio
import numpy as np
import pytest
import torch

import kjuicer
from kjuicer.graph.ctc import CtcTopology
from kjuicer.graph.lang import Lang
from kjuicer.lattice.align_words import WordAligner
from tests.k2.brute_force import graph_paths

TOKENS = ["a", "<blk>", "b", "c", "<unused>"]
LEXICON = {"A": "a", "AAB": "a a b", "BA": "b a", "CAB": "c a b"}


@pytest.fixture
def system(tmp_path, monkeypatch, cli):
    """A lang directory with a unigram G, and a model directory with tokens.txt."""
    monkeypatch.chdir(tmp_path)
    unigrams = "".join(f"-0.7 {word}\n" for word in [*LEXICON, "<s>", "</s>"])
    files = {
        "dict/lexicon.txt": "<UNK> SIL\n" + "".join(f"{w} {p}\n" for w, p in LEXICON.items()),
        "dict/nonsilence_phones.txt": "a\nb\nc\n",
        "dict/silence_phones.txt": "SIL\n",
        "dict/optional_silence.txt": "SIL\n",
        "lm.arpa": f"\\data\\\nngram 1=6\n\n\\1-grams:\n{unigrams}\n\\end\\\n",
        "ctc/tokens.txt": "".join(f"{t} {n}\n" for n, t in enumerate([*TOKENS, "#0"])),
        "data/utt2spk": "u u\n",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    cli("prepare-lang", "--sil-prob", 0, "dict", "<UNK>", "tmp", "bare")
    cli("format-lm", "bare", "lm.arpa", "lang")


def collapsed(tokens):
    return tuple(t for t, _ in itertools.groupby(tokens) if t != "<blk>")


@pytest.mark.parametrize("block", [1, 3, 256])
def test_h_has_one_path_for_each_ctc_alignment_of_each_split_into_words(system, block):
    lang = Lang("lang")
    ctc = CtcTopology(lang, Path("ctc/tokens.txt"))
    found = Counter()
    for ids, phones, cost in graph_paths(ctc.fst(block), 4):
        tokens = tuple(TOKENS[pdf] for pdf in ctc.transitions.pdf[list(ids)])
        assert tuple(lang.phones.symbol(phone)[0] for phone in phones) == collapsed(tokens)
        assert cost == 0
        found[tokens] += 1
    every = itertools.product(TOKENS[:4], repeat=4)
    assert found == {tokens: 2 ** max(len(collapsed(tokens)) - 1, 0) for tokens in every}


def peaked(said):
    rows = [TOKENS.index("<blk>" if token == "-" else token) for token in said]
    return (12.0 * torch.eye(len(TOKENS))[rows]).log_softmax(1)


SAID, WORDS, FRAMES = "--aa-ab--b-a-a-", ["AAB", "BA", "A"], [(2, 7), (9, 12), (13, 14)]


@pytest.mark.parametrize("dynamic", [False, True])
def test_the_decode_step_gives_words_and_their_frames(system, cli, dynamic):
    cli("mkgraph", "--ctc", f"--dynamic={dynamic}".lower(), "lang", "ctc", "ctc/graph")
    kaldiio.save_ark("scores.ark", {"u": peaked(SAID).numpy()})
    flags = ["--posteriors", "scores.ark", "--acwt", 1, *["--lm", "lm.arpa"] * dynamic]
    cli("decode", *flags, "ctc/graph", "data", "ctc/decode")
    [(_, lattice)] = kjuicer.read_lattices(Path("ctc/decode/lat.1.gz"))
    aligner = WordAligner("ctc/graph/final.mdl", "ctc/graph/phones/word_boundary.int")
    best = lattice.prune(0.01).align_words(aligner)
    words, spoken = Lang("lang").words, best.arcs["word"] > 0
    assert [words.symbol(word) for word in best.arcs["word"][spoken]] == WORDS
    starts = best.arc_starts()[spoken]
    ends = starts + (best.arcs["end"] - best.arcs["begin"])[spoken]
    assert list(zip(starts, ends, strict=True)) == FRAMES
    assert lattice.best_path().graph_cost == pytest.approx(4 * 0.7 * np.log(10), abs=0.01)


def test_a_recognizer_takes_a_network_and_times_its_words(system, cli):
    cli("mkgraph", "--ctc", "lang", "ctc", "ctc/graph")
    Path("ctc/frame_subsampling_factor").write_text("2\n")
    recognizer = kjuicer.Recognizer("ctc", network=torch.nn.Identity(), acoustic_scale=1.0)
    result = recognizer.recognize(peaked(SAID).repeat_interleave(2, dim=0).numpy())
    assert result.text.split() == WORDS
    times = [(word.start, word.end) for word in result.words]
    np.testing.assert_allclose(times, 0.02 * np.array(FRAMES))


def test_a_word_can_be_added_to_a_dynamic_graph(system, cli):
    cli("mkgraph", "--ctc", "--dynamic", "lang", "ctc", "ctc/graph")
    graph = kjuicer.DecodingGraph.load("ctc/graph", "ctc/graph/final.mdl").with_lm("lm.arpa")
    graph = graph.with_words({"CC": "c c"}, cost=1)
    best = kjuicer.Decoder(graph, acoustic_scale=1).best_path(peaked("c-cca"))
    assert [graph.word(word) for word in best.words] == ["CC", "A"]


def test_many_tokens_do_not_square_the_size_of_h(system, cli):
    tokens = [f"t{number}" for number in range(2000)]
    Path("dict/nonsilence_phones.txt").write_text("\n".join(tokens))
    Path("dict/lexicon.txt").write_text("<UNK> SIL\nA t0 t1999\n")
    Path("ctc/tokens.txt").write_text(
        "".join(f"{t} {n}\n" for n, t in enumerate(["<blk>", *tokens]))
    )
    cli("prepare-lang", "dict", "<UNK>", "tmp", "large")
    h = CtcTopology(Lang("large"), Path("ctc/tokens.txt")).fst()
    assert h.num_arcs < 8 * len(tokens) ** 2 / 7  # 4 positions, each followed by 2.


@pytest.mark.parametrize(
    ("tokens", "message"),
    [("a 0\nb 1\nc 2\n", "no token is the blank"), ("<blk> 0\nb 1\n", "such as a, c; spell")],
)
def test_tokens_that_do_not_fit_are_named(system, cli, tokens, message):
    Path("ctc/tokens.txt").write_text(tokens)
    assert message in cli("mkgraph", "--ctc", "lang", "ctc", "ctc/graph", status=1).err
