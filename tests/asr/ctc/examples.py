"""Small LMs and scores for the tests of CTC decoding."""

import math

import numpy as np

LETTERS = ["<pad>", "<unk>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]


class Bigram:
    """A random back-off bigram. Its costs are natural logarithms, by the definition."""

    def __init__(self, words, seed=0):
        rng = np.random.default_rng(seed)

        def draw(low, high):
            return round(-rng.uniform(low, high), 3)

        self.unigrams = {word: draw(0.5, 2) for word in ["<s>", "</s>", *words]}
        self.backoffs = {word: draw(0, 1) for word in ["<s>", *words]}
        pairs = [(a, b) for a in self.backoffs for b in [*words, "</s>"]]
        self.bigrams = {pair: draw(0.1, 2) for pair in pairs if rng.random() < 0.4}

    def write(self, path):
        lines = ["\\data\\", f"ngram 1={len(self.unigrams)}", f"ngram 2={len(self.bigrams)}"]
        lines += ["", "\\1-grams:"]
        lines += [f"{p} {word} {self.backoffs.get(word, '')}" for word, p in self.unigrams.items()]
        lines += ["", "\\2-grams:", *(f"{p} {a} {b}" for (a, b), p in self.bigrams.items())]
        path.write_text("\n".join([*lines, "", "\\end\\", ""]), "utf-8")
        return path

    def cost(self, words, unknown_cost):
        total, before = 0.0, "<s>"
        for word in [*words, "</s>"]:
            log10 = self.backoffs.get(before, 0) + self.unigrams.get(word, 0)
            total -= self.bigrams.get((before, word), log10) * math.log(10)
            total += 0 if word in self.unigrams else unknown_cost(word)
            before = word
        return total


def unigram_file(path, probabilities):
    entries = {"<s>": 1e-9, "</s>": 0.5, **probabilities}
    lines = [f"{math.log10(p):.4f} {word}" for word, p in entries.items()]
    text = "\n".join(["\\data\\", f"ngram 1={len(lines)}", "\\1-grams:", *lines, "\\end\\", ""])
    path.write_text(text, "utf-8")
    return path


def saying(said, tokens=LETTERS, margin=12.0, blank=0):
    """Logits with a frame for each of `said`, and a blank frame after each.

    An item is a token, or a dict with how far each of some tokens is below the best.
    """
    scores = np.full((2 * len(said), max(len(tokens), blank + 1)), -margin, np.float32)
    scores[1::2, blank] = 0
    for frame, item in enumerate(said):
        for token, gap in (item if isinstance(item, dict) else {item: 0}).items():
            scores[2 * frame, tokens.index(token)] = -gap
    return scores
