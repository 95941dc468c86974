"""Draws the keyword lists. Usage: draw_keywords.py DATA_ROOT LEXICON OUT_DIR

dev.txt and test.txt each have 60 words that their set says at least twice. unseen.txt has the
words of the test set that the training set never says.
"""

import random
import sys
from collections import Counter
from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.graph.dictionary import read_lexicon

COUNT = 60
LEAST_PHONES = 4  # A shorter word is mostly heard inside other words.
SEED = 0


def main(root: Path, lexicon: Path, out: Path) -> None:
    entries = read_lexicon(lexicon)
    short = {entry.word for entry in entries if len(entry.phones) < LEAST_PHONES}
    usable = {entry.word for entry in entries} - short
    said = {
        name: Counter(word for text in Corpus(root / name).text.values() for word in text)
        for name in ("train", "dev", "test")
    }
    lists = {"unseen": (said["test"].keys() - said["train"].keys()) & usable}
    for name in ("dev", "test"):
        pool = sorted(word for word in usable if said[name][word] >= 2)
        lists[name] = set(random.Random(SEED).sample(pool, COUNT))
    out.mkdir(parents=True, exist_ok=True)
    for name, words in lists.items():
        (out / f"{name}.txt").write_text("".join(f"{word}\n" for word in sorted(words)), "utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
