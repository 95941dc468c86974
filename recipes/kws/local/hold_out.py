"""Draws keywords, and takes a third of them out of the lexicon and the LM.

Usage: hold_out.py LEAST_PHONES DEV TEST LEXICON ARPA OUT_DIR

One list serves both data directories, so that a keyword is as likely in one as in the other.
OUT_DIR gets known.txt and unknown.txt, words.txt with both, keywords.txt with the unknown ones'
phones too, and the smaller lexicon.txt and lm.arpa.
"""

import gzip
import random
import sys
from pathlib import Path

from preparation import read_pronunciations, read_table, write_file

COUNT = 1000
SEED = 0


def ngrams(arpa: Path) -> list[list[str]]:
    """The lines of each order."""
    orders: list[list[str]] = []
    with (gzip.open if arpa.suffix == ".gz" else open)(arpa, "rt", encoding="utf-8") as lines:
        for line in lines:
            if line.startswith("\\"):
                orders += [[]] * line.rstrip().endswith("-grams:")
            elif orders and line.strip():
                orders[-1].append(line)
    return orders


def arpa_without(orders: list[list[str]], words: set[str]) -> str:
    """The other n-grams keep their probabilities."""
    kept = [[line for line in lines if words.isdisjoint(line.split())] for lines in orders]
    counts = "".join(f"ngram {n}={len(lines)}\n" for n, lines in enumerate(kept, 1))
    body = "".join(f"\n\\{n}-grams:\n" + "".join(lines) for n, lines in enumerate(kept, 1))
    return f"\\data\\\n{counts}{body}\n\\end\\\n"


def main(least_phones: int, dev: Path, test: Path, lexicon: Path, arpa: Path, out: Path) -> None:
    entries, orders = read_pronunciations(lexicon), ngrams(arpa)
    said = {
        w for data in (dev, test) for x in read_table(data / "text").values() for w in x.split()
    }
    usable = said & entries.keys() & {line.split()[1] for line in orders[0]}
    pool = sorted(word for word in usable if min(map(len, entries[word])) >= least_phones)
    drawn = random.Random(SEED).sample(pool, min(COUNT, len(pool)))
    unknown, known = set(drawn[: len(drawn) // 3]), drawn[len(drawn) // 3 :]
    files = {
        "known.txt": known,
        "unknown.txt": unknown,
        "words.txt": drawn,
        "keywords.txt": known + [f"{w} = {' '.join(way)}" for w in unknown for way in entries[w]],
        "lexicon.txt": [
            " ".join([w, *way]) for w in entries.keys() - unknown for way in entries[w]
        ],
    }
    out.mkdir(parents=True, exist_ok=True)
    for name, lines in files.items():
        write_file(out / name, "".join(f"{line}\n" for line in sorted(lines)))
    write_file(out / "lm.arpa", arpa_without(orders, unknown))


if __name__ == "__main__":
    main(int(sys.argv[1]), *map(Path, sys.argv[2:]))
