"""How near the word boundaries of one CTM file are to those of another.

Usage: boundaries.py REFERENCE_CTM CTM

An utterance's words are lined up by edit distance. The start and end of each shared word count.
"""

import sys
from pathlib import Path

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.evaluate.alignment import align
from kjuicer.io.text import read_lines


def read_times(path: Path) -> dict[str, list[tuple[float, float, str]]]:
    times: dict[str, list[tuple[float, float, str]]] = {}
    for line in read_lines(path):
        fields = line.text.split()
        if len(fields) < 5:
            raise line.error("expected an utterance, a channel, a start, a duration and a word")
        start, duration = line.to_float(fields[2]), line.to_float(fields[3])
        times.setdefault(fields[0], []).append((start, start + duration, fields[4]))
    return {key: sorted(words) for key, words in times.items()}


def compare(reference: Path, ours: Path) -> str:
    wanted, found, gaps = read_times(reference), read_times(ours), []
    for key in wanted.keys() & found.keys():
        theirs, own = iter(wanted[key]), iter(found[key])
        for edit in align([word for *_, word in wanted[key]], [word for *_, word in found[key]]):
            pair = edit.reference and next(theirs), edit.hypothesis and next(own)
            if edit.kind == "C":
                gaps.append(np.subtract(pair[0][:2], pair[1][:2]))
    if not gaps:
        raise KjuicerError(f"{reference} and {ours} share no word; are the utterance ids the same?")
    distances = np.abs(np.round(np.array(gaps) * 1000))
    starts, ends = 100 * (distances <= 50).mean(axis=0)
    return (
        f"Within 50 ms: {(starts + ends) / 2:.1f}% of {distances.size} boundaries "
        f"({starts:.1f}% of starts, {ends:.1f}% of ends); median {np.median(distances):.0f} ms"
    )


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        print(compare(Path(sys.argv[1]), Path(sys.argv[2])))
    except KjuicerError as error:
        sys.exit(f"ERROR (boundaries.py) {error}")
