"""Slow, plain definitions to test against. A table maps n-grams to log10 (probability, weight)."""

import itertools
import math
import random

from kjuicer.io.symbols import SymbolTable

LN10 = math.log(10)
VOCABULARY = ["a", "b", "c", "d"]
WORDS = SymbolTable(["<eps>", "c", "a", "#0", "d", "b", "<s>", "</s>"])


def random_table(seed, *, with_parents=True):
    """An unnormalized model with positive weights, missing suffixes and childless histories."""
    rng = random.Random(seed)
    order = rng.randint(1, 4)
    ngrams = {(word,) for word in ["<s>", "</s>", *VOCABULARY]}
    for _ in range(rng.randint(0, 30) * (order > 1)):
        middle = rng.choices(VOCABULARY, k=rng.randint(0, order - 2))
        ngram = (rng.choice(["<s>", *VOCABULARY]), *middle, rng.choice(["</s>", *VOCABULARY]))
        ngrams |= {ngram[:n] for n in range(1, len(ngram) + 1)} if with_parents else {ngram}
    order = max(map(len, ngrams))
    return {
        ngram: (
            round(rng.uniform(-3, -0.1), 4),
            round(rng.uniform(-1, 0.4), 4) if len(ngram) < order and rng.random() < 0.8 else 0,
        )
        for ngram in rng.sample(sorted(ngrams), len(ngrams))
    }


def arpa_text(table):
    orders = range(1, max(map(len, table)) + 1)
    lines = ["\\data\\", *(f"ngram {n}={sum(len(g) == n for g in table)}" for n in orders)]
    for n in orders:
        lines += ["", f"\\{n}-grams:"]
        for ngram, (logp, weight) in table.items():
            if len(ngram) == n:
                lines.append(f"{logp}\t{' '.join(ngram)}" + (f"\t{weight}" if weight else ""))
    return "\n".join([*lines, "", "\\end\\", ""])


def write_table(path, table):
    path.write_text(arpa_text(table), encoding="utf-8")
    return path


def table_of(model):
    ngrams = [()]
    for parent, word in zip(model.parents[1:], model.words[1:], strict=True):
        ngrams.append((*ngrams[parent], model.spellings[word]))
    rows = zip(ngrams, model.costs.tolist(), model.backoffs.tolist(), strict=True)
    return {ngram: (-cost / LN10, -backoff / LN10) for ngram, cost, backoff in rows if ngram}


def log10(table, history, word):
    if (*history, word) in table:
        return table[(*history, word)][0]
    if not history:
        return -math.inf
    return table.get(history, (0, 0))[1] + log10(table, history[1:], word)


def sentence_cost(table, sentence):
    words = ("<s>", *sentence, "</s>")
    return -LN10 * sum(log10(table, words[:i], words[i]) for i in range(1, len(words)))


def sentences(longest=4, words=VOCABULARY):
    return [s for n in range(longest + 1) for s in itertools.product(words, repeat=n)]


def ids(sentence):
    return [WORDS.id(word) for word in sentence]


def best_path_cost(fst, labels):
    """The cheapest path with these output labels. Epsilon cycles must not be negative."""
    arcs = [(src, *arc) for src, arc in zip(fst.sources.tolist(), fst.arcs.tolist(), strict=True)]
    best, pending = {}, [(fst.start, 0, 0.0)]
    while pending:
        state, done, cost = pending.pop()
        if cost < best.get((state, done), math.inf):
            best[state, done] = cost
            pending += [
                (dst, done + (label != 0), cost + weight)
                for src, _, label, weight, dst in arcs
                if src == state and label in (0, *labels[done : done + 1])
            ]
    ends = (cost + fst.finals[state] for (state, done), cost in best.items() if done == len(labels))
    return float(min(ends, default=math.inf))
