"""Words that may take no frames, such as the ``sp`` of an HTK dictionary.

In L such a word takes frames like any other. A grammar or transcript gets a way round it, so each
word of a path still has phones, which word alignment relies on.
"""

import math
from collections.abc import Mapping
from pathlib import Path

from kjuicer.fst.editing import ArcList, final_weights
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import sort_arcs
from kjuicer.io.text import read_lines

OPTIONAL_WORDS = "phones/optional_words.int"
_HEADER = "version 1"


def optional_words_text(chances: Mapping[int, float]) -> str:
    lines = [_HEADER, *(f"{word} {chances[word]:.6g}" for word in sorted(chances))]
    return "".join(line + "\n" for line in lines)


def read_optional_words(lang_dir: Path) -> dict[int, float]:
    """The probability that each such word is passed over. Most lang directories have none."""
    path, chances = lang_dir / OPTIONAL_WORDS, {}
    lines = list(read_lines(path)) if path.exists() else []
    if lines and lines[0].text != _HEADER:
        raise lines[0].error(f"expected '{_HEADER}'; is the file from a newer kjuicer?")
    for line in lines[1:]:
        fields = line.text.split()
        if len(fields) != 2 or not 0 < line.to_float(fields[1]) <= 1:
            raise line.error("expected a word's number and a probability")
        chances[line.to_int(fields[0])] = float(fields[1])
    return chances


def with_skips(grammar: Fst, chances: Mapping[int, float]) -> Fst:
    """Put an arc with no word beside each that has one of these words, unless that is a loop."""
    if not chances:
        return grammar
    arcs, old, sources = ArcList(), grammar.arcs, grammar.sources
    arcs.add_fst(grammar)
    for word, chance in chances.items():
        own = (old["ilabel"] == word) & (old["next"] != sources)
        arcs.add(sources[own], old["next"][own], 0, 0, old["weight"][own] - math.log(chance))
    return sort_arcs(arcs.fst(final_weights(grammar), grammar.start))
