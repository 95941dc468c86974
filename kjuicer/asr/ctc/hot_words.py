"""Words and phrases that one search favours."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from kjuicer import _core
from kjuicer.asr.ctc.options import CtcOptions
from kjuicer.asr.ctc.tokens import UNSPACED
from kjuicer.asr.ctc.vocabulary import Vocabulary
from kjuicer.errors import KjuicerError
from kjuicer.lm.boost import Phrase, phrase_booster
from kjuicer.log import logger

HotWordSource = Iterable[str] | Mapping[str, float]


def with_bonuses(phrases: HotWordSource | None, options: CtcOptions) -> dict[str, float]:
    if isinstance(phrases, str):
        raise KjuicerError(f"hot_words must be a list, such as [{phrases!r}]")
    if not isinstance(phrases, Mapping):
        phrases = dict.fromkeys(() if phrases is None else phrases, options.hot_word_bonus)
    if not all(isinstance(k, str) and isinstance(v, Real) for k, v in phrases.items()):
        raise KjuicerError("hot_words must be a list of phrases, or a dict from phrase to bonus")
    return dict(phrases)


class HotWords:
    """A phrase that cannot be spelled is left out with a warning. Threads may share these.

    Attributes:
        added: the words that the vocabulary lacks. Their ids follow its own.
        packed: all this as the core takes it, or None if there is no phrase.
    """

    def __init__(
        self, vocabulary: Vocabulary, bonuses: Mapping[str, float], options: CtcOptions
    ) -> None:
        scale = 1 / options.lm_weight if vocabulary.has_lm else 1.0  # From a bonus to a graph cost.
        speller, first = vocabulary.speller, len(vocabulary.texts)
        added: dict[str, int] = {}
        phrases: dict[Phrase, float] = {}
        shares: dict[tuple[str, int], float] = {}  # The most that a phrase pays for each word.
        for phrase, bonus in bonuses.items():
            spaced = re.sub(UNSPACED, r" \g<0> ", phrase) if vocabulary.is_empty else phrase
            words = [word for word in map(speller.spoken, spaced.split()) if word]
            if not (words and all(map(speller.can_spell, words))):
                logger.warning("%s cannot spell the hot word %r; left out", speller.name, phrase)
                continue
            ids = [
                vocabulary.id_of.get(word) or added.setdefault(word, first + len(added))
                for word in words
            ]
            phrases[tuple(ids)] = bonus * scale
            for key in zip(words, ids, strict=True):
                shares[key] = max(shares.get(key, 0.0), bonus * scale / len(words))
        self.added, self.packed = list(added), None
        if phrases:
            spellings, owners = speller.spell([word for word, _ in shares])
            self.packed = _core.CtcHotWords(
                phrase_booster(phrases).packed,
                spellings,
                np.array([number for _, number in shares], np.int32)[owners],
                np.array([*shares.values()], np.float32)[owners],
            )
