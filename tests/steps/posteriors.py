"""Posteriors for a recipe's test set, made from a GMM system by Bayes' rule."""

import numpy as np

from kjuicer.acoustic.hybrid_priors import Alignments
from kjuicer.asr.systems.kinds import open_system
from kjuicer.graph.phones import unmarked
from kjuicer.io.symbols import SymbolTable
from tests.interop.juicer.lna_files import log_softmax

# The posteriors hold the acoustic scale already. Scoring's grid of LM weights is centred on it.
AT_FULL_WEIGHT = ("--acwt", "1", "--post-decode-acwt", "12", "--nj", "1")


def state_posteriors(recipe, scale=1 / 12):
    """The priors of tri1's pdfs, and their log-posteriors at the system's acoustic scale."""
    system = open_system(recipe / "exp/tri1")
    corpus = system.corpus(recipe / "data/test")
    source, counts = system.scores(corpus), Alignments("exp/tri1_ali").counts()
    priors = np.maximum(counts, 1) / np.maximum(counts, 1).sum()
    likes = {key: np.concatenate(list(source.scores(key))) for key in corpus.utterances}
    return priors, {key: log_softmax(scale * x + np.log(priors)) for key, x in likes.items()}


def phone_posteriors(recipe, priors, posteriors):
    """The phones, in an order of their own, with the sums of their pdfs' priors and posteriors."""
    model = Alignments(recipe / "exp/tri1_ali").transitions
    table = SymbolTable.read(recipe / "exp/tri1/phones.txt")
    owners = {pdf: unmarked(table.symbol(phone)) for phone, _, pdf, _ in model.tuples.tolist()}
    phones = sorted(set(owners.values()), reverse=True)
    member = np.array([[owners[pdf] == phone for phone in phones] for pdf in range(len(priors))])
    sums = {key: np.log(np.exp(x) @ member + 1e-37) for key, x in posteriors.items()}
    return phones, priors @ member, sums
