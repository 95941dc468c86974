"""Matching the words of a language model with those of a lexicon."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.ngrams import MARKS
from kjuicer.log import logger

NOT_WORDS = frozenset({*MARKS, "<eps>", "#0"})
_SHOWN = 10
_NEARLY_NONE = 0.1


def word_ids(spellings: Sequence[str], words: SymbolTable, lm_name: str) -> NDArray[np.int32]:
    """The id in `words` of each of a model's words; -1 for <s>, </s> and those that it lacks.

    It warns of the missing words, and raises if the two have next to nothing in common. A small
    lexicon whose words the model knows is fine, however large the model.
    """
    ids = [-1 if word in NOT_WORDS else words.ids.get(word) or -1 for word in spellings]
    _drop_second_forms(ids, spellings, words)
    missing = [w for w, i in zip(spellings, ids, strict=True) if i < 0 and w not in MARKS]
    if missing:
        found = sum(i >= 0 for i in ids)
        shown = " ".join(word[:40] for word in missing[:_SHOWN]) + " ..." * (len(missing) > _SHOWN)
        fault = f"{len(missing)} of its {found + len(missing)} words are not in {words.name}"
        lexicon = [word for word in words if word not in NOT_WORDS]
        folded = {word.casefold() for word in lexicon}
        other_case = sum(word.casefold() in folded for word in missing)
        if found <= _NEARLY_NONE * min(found + len(missing), len(lexicon)) or (
            found <= _NEARLY_NONE * other_case
        ):
            cause = (
                "The letter case differs: convert one of the two"
                if other_case > found
                else "Is the model for another language, encoding or kind of unit?"
            )
            theirs = " ".join(lexicon[len(lexicon) // 2 :][:3])
            raise KjuicerError(f"{lm_name}: {fault}: {shown} (it has words like {theirs}). {cause}")
        logger.warning("%s: %s, and are left out: %s", lm_name, fault, shown)
    return np.array(ids, np.int32)


def _drop_second_forms(ids: list[int], spellings: Sequence[str], words: SymbolTable) -> None:
    """Of a word that a model has in two normal forms, keep the table's own, or else the first."""
    if len(set(ids) - {-1}) + ids.count(-1) == len(ids):
        return
    taken = {i for word, i in zip(spellings, ids, strict=True) if words.symbols.get(i) == word}
    for place, number in enumerate(ids):
        if number > 0 and words.symbols[number] != spellings[place]:
            ids[place] = -1 if number in taken else number
            taken.add(number)
