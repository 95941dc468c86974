"""Draws the keyword lists. Usage: draw_keywords.py DATA_ROOT LEXICON OUT_DIR

dev.txt and test.txt each have 60 words that their set says at least twice. unseen.txt has the
words of the test set that the training set never says.
"""

import random
import sys
from collections import Counter
from pathlib import Path

from preparation import read_pronunciations, read_table

COUNT = 60
LEAST_PHONES = 4  # A shorter word is mostly heard inside other words.
SEED = 0


def main(root: Path, lexicon: Path, out: Path) -> None:
    entries = read_pronunciations(lexicon).items()
    usable = {word for word, forms in entries if min(map(len, forms)) >= LEAST_PHONES}
    said = {
        name: Counter(" ".join(read_table(root / name / "text").values()).split())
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
