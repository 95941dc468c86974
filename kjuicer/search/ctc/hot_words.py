"""Words and phrases that one search favours."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.language.written import without_punctuation
from kjuicer.lm.boost import Phrase, phrase_booster
from kjuicer.log import logger
from kjuicer.search.ctc.spelling import NewWords
from kjuicer.search.ctc.tokens import UNSPACED
from kjuicer.search.ctc.vocabulary import Vocabulary

HotWordSource = Iterable[str] | Mapping[str, float]


def with_bonuses(phrases: HotWordSource | None, default: float) -> dict[str, float]:
    if isinstance(phrases, str):
        raise KjuicerError(f"hot_words must be a list, such as [{phrases!r}]")
    if not isinstance(phrases, Mapping):
        phrases = dict.fromkeys(() if phrases is None else phrases, default)
    if not all(isinstance(k, str) and isinstance(v, Real) for k, v in phrases.items()):
        raise KjuicerError("hot_words must be a list of phrases, or a dict from phrase to bonus")
    return dict(phrases)


class HotWords:
    """A phrase that cannot be spelled is left out with a warning. Threads may share these.

    Attributes:
        added: the words that the vocabulary lacks. Their ids follow its own.
        own_forms: by id, the words that come out as they were given, whatever their tokens.
        cost: the LM's cost for one of those, or None for that of any unknown word.
        packed: all this as the core takes it, or None if there is no phrase.
    """

    def __init__(
        self,
        vocabulary: Vocabulary,
        bonuses: Mapping[str, float],
        new_words: NewWords | None = None,
        cost: float | None = None,
    ) -> None:
        """A bonus lowers the graph cost. `new_words` are hot words that need have none."""
        new_words = new_words or {}
        speller = vocabulary.speller.with_words(new_words) if new_words else vocabulary.speller
        first = len(vocabulary.texts)
        added: dict[str, int] = {}
        written: dict[str, str] = {}
        phrases: dict[Phrase, float] = {}
        shares: dict[tuple[str, int], float] = {}  # The most that a phrase pays for each word.
        for phrase, bonus in {**dict.fromkeys(new_words, 0.0), **bonuses}.items():
            spaced = re.sub(UNSPACED, r" \g<0> ", phrase) if vocabulary.is_empty else phrase
            words = [word for word in map(speller.spoken, spaced.split()) if word]
            if not (words and all(map(speller.can_spell, words))):
                logger.warning("%s cannot spell the hot word %r; left out", speller.name, phrase)
                continue
            ids = [
                vocabulary.id_of.get(word) or added.setdefault(word, first + len(added))
                for word in words
            ]
            phrases[tuple(ids)] = bonus
            for word in map(without_punctuation, phrase.split()):
                if vocabulary.tokens.has_both_cases and word != word.lower():
                    written[speller.spoken(word)] = word
            for key in zip(words, ids, strict=True):
                shares[key] = max(shares.get(key, 0.0), bonus / len(words))
        written |= {speller.spoken(word): word for word in new_words}
        self.added = [written.get(word, word) for word in added]
        self.own_forms = {added[word]: written[word] for word in added.keys() & written.keys()}
        self.cost = cost
        self.packed = None
        if phrases:
            spellings, owners = speller.spell([word for word, _ in shares])
            self.packed = _core.CtcHotWords(
                phrase_booster(phrases).packed,
                spellings,
                np.array([number for _, number in shares], np.int32)[owners],
                np.array([*shares.values()], np.float32)[owners],
            )
