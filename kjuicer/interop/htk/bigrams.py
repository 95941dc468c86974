"""The bigrams that HLStats writes: back-off models in ARPA's format, and matrices."""

import math
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.editing import ArcList
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect
from kjuicer.graph.lang import Lang
from kjuicer.interop.htk.text import fields, unescaped
from kjuicer.io.streams import Source, describe
from kjuicer.io.text import Line, read_lines
from kjuicer.lm.ngrams import BOS, EOS, MARKS, NgramModel
from kjuicer.lm.vocabulary import word_ids
from kjuicer.log import logger

# The words for a sentence's start and end: HLStats's default, and those of The HTK Book's tutorial.
_EDGES = (("!ENTER", "!EXIT"), ("SENT-START", "SENT-END"))
_MATRIX_START = re.compile(rb"\s*(!ENTER|SENT-START|<s>)([ \t]+[0-9][-+.*eE0-9]*){2}")


def with_usual_marks(model: NgramModel) -> NgramModel:
    """A model that has no </s>, with <s> and </s> for HTK's words, and without HTK's escapes."""
    edges = next((pair for pair in _EDGES if pair[1] in model.spellings), None)
    if edges is None:
        return model
    logger.info("%s: %s and %s are taken as <s> and </s>", model.name, *edges)
    marks, numbers = dict(zip(edges, MARKS, strict=True)), {MARKS[BOS]: BOS, MARKS[EOS]: EOS}
    with located(model.name):
        names = [marks.get(word) or unescaped(word.encode()) for word in model.spellings]
    renumbered = np.array([numbers.setdefault(name, len(numbers)) for name in names])
    orders = []
    for order, level in enumerate(model.levels, 1):
        rows = renumbered[model.rows(np.arange(level.start, level.stop), order)]
        kept = (rows[:, 1:] != BOS).all(axis=1) & (rows[:, :-1] != EOS).all(axis=1)
        orders.append((rows[kept], model.costs[level][kept], model.backoffs[level][kept]))
    return replace(NgramModel.from_rows(list(numbers), orders), name=model.name)


def is_matrix(head: bytes) -> bool:
    return _MATRIX_START.match(head) is not None


def read_matrix(name: Source, lang: Lang) -> Fst:
    """A row has a word, and the probability of each word after it; ``0.1*3`` is three alike.

    The first word stands for the sentence's start, and the last for its end.
    """
    lines, file = list(read_lines(name)), describe(name)
    if len(lines) < 3:
        raise KjuicerError(f"{file}: expected rows for the start, some words and the end")
    rows = [fields(line) for line in lines]
    labels = np.append(0, word_ids([row[0] for row in rows[1:-1]], lang.words, file))
    arcs, finals = ArcList(len(labels)), {}
    for state, (line, row) in enumerate(zip(lines[:-1], rows, strict=False)):
        chances = _probabilities(line, row[1:], len(lines))
        targets = np.flatnonzero((chances[:-1] > 0) & (labels > 0))
        arcs.add(state, targets, labels[targets], labels[targets], -np.log(chances[targets]))
        if chances[-1] > 0:
            finals[state] = -math.log(chances[-1])
    grammar = connect(arcs.fst(finals))
    if grammar.start < 0:
        raise KjuicerError(f"{file}: no sentence of the lexicon's words leads to {rows[-1][0]}")
    return grammar


def _probabilities(line: Line, items: list[str], size: int) -> NDArray[np.float64]:
    parts = [item.partition("*") for item in items]
    values = [line.to_float(value) for value, _, _ in parts]
    counts = [line.to_int(count) if star else 1 for _, star, count in parts]
    if sum(counts) != size or min(counts) < 1 or not all(0 <= value <= 1 for value in values):
        raise line.error(f"expected a word and {size} probabilities, one for each row")
    return np.repeat(values, counts)
