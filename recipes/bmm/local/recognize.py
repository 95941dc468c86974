"""Recognizes isolated words. Usage: recognize.py SET FEATURES GRAPHS MODEL_FILE...

Each word of data/words/SET is heard with GRAPHS/N, the graph of the lexicon N that has it. FEATURES
is the archive that the models score. For DIR/NAME.mdl it writes DIR/NAME.SET.errors: each
utterance, and whether it is wrong with a lexicon of each of SIZES.

The smaller lexicons are the halves, quarters and eighths of the whole one, so one ranking of the
words serves for all. A word that is not in its own lattice is wrong at every size.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import kaldiio
import numpy as np
import torch
from preparation import read_lines, read_table, write_file

import kjuicer

SIZES = (75, 150, 300, 600)
WORDS_AT_ONCE = 100
SEARCH = kjuicer.SearchOptions(beam=13.0, lattice_beam=7.0, acoustic_scale=0.1)


def words_above(word: str, decoder: kjuicer.Decoder, scores: np.ndarray) -> list[str] | None:
    """Those that fit the scores better than `word` does. None if the search has lost it."""
    try:
        if list(map(decoder.graph.word, decoder.best_path(scores).words)) == [word]:
            return []
        lattice = decoder.decode(scores)
    except kjuicer.UtteranceError:
        return None
    shares = np.bincount(lattice.arcs["word"], lattice.arc_posteriors(SEARCH.acoustic_scale))
    found = {decoder.graph.word(n): shares[n] for n in np.flatnonzero(shares).tolist() if n}
    return [other for other in found if found[other] > found[word]] if word in found else None


def errors(word: str, above: list[str] | None, place_of: dict[str, int]) -> list[bool]:
    if above is None:
        return [True] * len(SIZES)
    return [any(place_of[x] // size == place_of[word] // size for x in above) for size in SIZES]


def scores_of(model: Path, words: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Words are short, so many are scored at once, each with copies of its ends as its context."""
    try:
        scorer, (before, after) = kjuicer.Gmm.load(model).frozen(), (0, 0)
    except kjuicer.KjuicerError:
        scorer = kjuicer.Bmm.load(model).frozen()
        before, after = scorer.context
    for first in range(0, len(words), WORDS_AT_ONCE):
        some = words[first : first + WORDS_AT_ONCE]
        padded = [np.pad(word, ((before, after), (0, 0)), "edge") for word in some]
        scores = scorer(torch.from_numpy(np.concatenate(padded))).numpy()
        for own in np.split(scores, np.cumsum([len(word) for word in padded[:-1]], dtype=int)):
            yield own[before : len(own) - after]


def recognize(data: Path, features: dict[str, np.ndarray], graphs: Path, model: Path) -> None:
    text, lexicon_of = read_table(data / "text"), {}
    for lexicon in (data / "lexicons").iterdir():
        place_of = {word: place for place, word in enumerate(read_lines(lexicon))}
        decoder = kjuicer.Decoder(kjuicer.DecodingGraph.load(graphs / lexicon.stem, model), SEARCH)
        # A word that only fills lexicons up may be in several, but is never said.
        lexicon_of |= dict.fromkeys(place_of, (decoder, place_of))
    wrong = dict.fromkeys(text, [True] * len(SIZES))
    for key, scores in zip(features, scores_of(model, list(features.values())), strict=True):
        decoder, place_of = lexicon_of[text[key]]
        wrong[key] = errors(text[key], words_above(text[key], decoder, scores), place_of)
    lines = (f"{key} {' '.join(str(int(x)) for x in wrong[key])}\n" for key in text)
    write_file(model.with_suffix(f".{data.name}.errors"), "".join(lines))
    rates = 100 * np.mean(list(wrong.values()), axis=0)
    print(model, data.name, *(f"{rate:.2f}" for rate in rates), file=sys.stderr)


if __name__ == "__main__":
    if len(sys.argv) < 5:
        sys.exit(__doc__)
    name, archive, graph_root, *models = sys.argv[1:]
    matrices = dict(kaldiio.load_ark(archive))
    for file in models:
        recognize(Path("data/words", name), matrices, Path(graph_root), Path(file))
