"""Neural rescoring, against the network run on each whole sentence."""

import itertools

import numpy as np
import pytest
import torch
import transformers
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, trainers

import kjuicer
from kjuicer import KjuicerError, NeuralLm, Rescorer
from kjuicer.rescore.token_tree import TokenTree, TreeScorer
from tests.asr.ctc.examples import LETTERS, Bigram, saying

WORDS = ["THE", "TIE", "CAT", "CAP", "COT", "SAT", "SAP", "I"]
SAID = ["T", {"H": 0, "I": 1}, "E", "|", "C", {"A": 0, "O": 1}, {"T": 0, "P": 0.5}, "|", "I", "|"]
SAID += ["S", "A", {"T": 0, "P": 1}]


class Recurrent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.embedding, self.last = torch.nn.Embedding(30, 8), torch.nn.Linear(8, 30)
        self.gru, self.dropout = torch.nn.GRU(8, 8, batch_first=True), torch.nn.Dropout()

    def forward(self, tokens):
        return 5 * self.last(self.dropout(self.gru(self.embedding(tokens))[0]))


def cost_of(module, tokens):
    with torch.no_grad():
        output = module(torch.tensor([tokens[:-1]]))
    logits = getattr(output, "logits", output)[0]
    return float(
        torch.nn.functional.cross_entropy(logits, torch.tensor(tokens[1:]), reduction="sum")
    )


@pytest.fixture(scope="module")
def gpt(tmp_path_factory):
    pieces = Tokenizer(models.BPE())
    pieces.pre_tokenizer, pieces.decoder = pre_tokenizers.ByteLevel(False), decoders.ByteLevel()
    alphabet = pre_tokenizers.ByteLevel.alphabet()
    trainer = trainers.BpeTrainer(
        special_tokens=["<s>"], initial_alphabet=alphabet, show_progress=False
    )
    pieces.train_from_iterator(["The cat sat."], trainer)
    tokenizer = transformers.PreTrainedTokenizerFast(tokenizer_object=pieces, bos_token="<s>")
    torch.manual_seed(0)
    config = transformers.GPT2Config(
        vocab_size=len(tokenizer),
        n_positions=64,
        n_embd=16,
        n_layer=2,
        n_head=2,
        initializer_range=0.3,
    )
    module, folder = transformers.GPT2LMHeadModel(config).eval(), tmp_path_factory.mktemp("gpt")
    module.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return folder, module, tokenizer


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    bigram = Bigram(WORDS)
    file = bigram.write(tmp_path_factory.mktemp("lm") / "lm.arpa")
    decoder = kjuicer.CtcDecoder(LETTERS, file, open_vocabulary=False, lattice_beam=10, beam=20)
    return bigram, file, decoder.decode(saying(SAID, margin=40))


def costs(lattice):
    paths = lattice.nbest(1000)
    return {tuple(lattice.spellings[word] for word in x.words): x.graph_cost for x in paths}


@pytest.mark.parametrize("kind", ["huggingface", "module"])
def test_with_whole_histories_each_sentence_has_its_own_cost(kind, gpt, heard):
    (folder, module, tokenizer), (bigram, file, result) = gpt, heard
    options = {"neural_weight": 0.3, "history": 9, "states_per_word": 99}

    def spelled(word):
        return [LETTERS.index(letter) for letter in word + "|"]

    def tokens(words):
        if kind == "module":
            return [0, *itertools.chain(*map(spelled, words)), 1]
        return [0, *tokenizer.encode(" ".join(words).capitalize().replace(" i ", " I ") + ".")]

    if kind == "module":
        lm = NeuralLm(module := Recurrent(), spelled, start=0, end=1, **options)
    else:
        lm = NeuralLm(folder, **options)
    before = costs(result.lattice)
    expected = {
        words: cost + 0.3 * (cost_of(module, tokens(words)) - bigram.cost(words, None))
        for words, cost in before.items()
    }
    found = costs(Rescorer(None, file, lm).rescore(result.lattice, result.acoustic_scale))
    assert len(before) >= 10 and found == pytest.approx(expected, abs=2e-3)


def test_the_least_budget_keeps_the_best_path(gpt, heard):
    _, file, result = heard
    best = tuple(result.text.split())
    found = [
        costs(Rescorer(None, file, lm).rescore(result.lattice, result.acoustic_scale))
        for lm in (NeuralLm(gpt[0], states_per_word=1), gpt[0])
    ]
    assert len(found[0]) < len(found[1]) and found[0][best] == pytest.approx(
        found[1][best], abs=1e-3
    )


def test_trees_larger_than_a_batch_and_deeper_than_the_context(gpt):
    module, rng, tree = gpt[1], np.random.default_rng(0), TokenTree(0)
    sentences = rng.integers(3, size=(60, 20)).tolist()
    ends = [tree.add(0, sentence) for sentence in sentences]
    long = rng.integers(200, size=150).tolist()
    last = tree.add(0, long)
    scorer = TreeScorer(module, 0)
    found = scorer.costs(tree)
    assert scorer.takes_trees and len(tree.tokens) > 1000
    expected = [cost_of(module, [0, *sentence]) for sentence in sentences]
    assert [found[end] for end in ends] == pytest.approx(expected, abs=1e-3)
    window = [0, *long][96:]
    latest = cost_of(module, window) - cost_of(module, window[:-1])
    assert found[last] - found[tree.parents[last]] == pytest.approx(latest, abs=1e-3)


def test_bad_arguments(gpt, heard):
    with pytest.raises(KjuicerError, match="needs the scale"):
        Rescorer(None, None, gpt[0]).rescore(heard[2].lattice)
    with pytest.raises(KjuicerError, match="with its tokenizer"):
        Rescorer(None, None, Recurrent())
    with pytest.raises(KjuicerError, match="use a model that was trained with CTC"):
        kjuicer.Recognizer(gpt[0])


def test_the_command(gpt, heard, cli, tmp_path):
    _, file, result = heard
    (source := tmp_path / "decode").mkdir()
    kjuicer.write_lattices(f"ark:| gzip > {source}/lat.1.gz", [("a", result.lattice)])
    (source / "num_jobs").write_text("1\n")
    table = {0: "<eps>", **result.spellings}
    (source / "words.txt").write_text("".join(f"{word} {i}\n" for i, word in table.items()))
    flags = [f"--lm={gpt[0]}", f"--old-lm={file}", "--skip-scoring=true", "--acoustic-scale=1"]
    cli("lmrescore", *flags, source, source, tmp_path, source, tmp_path / "new")
    ((_, new),) = kjuicer.read_lattices(f"ark:{tmp_path}/new/lat.1.gz")
    expected = Rescorer(None, file, gpt[0]).rescore(result.lattice, 1.0).best_path()
    assert new.best_path().graph_cost == pytest.approx(expected.graph_cost, abs=1e-3)
