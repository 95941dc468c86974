"""Judging a tuned network by its errors on held-out speech."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kjuicer.asr.systems.base import CompiledLanguage, System
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.language.written import without_punctuation

_HELD_OUT_SHARE = 0.1
_MOST_SECONDS = 360.0
_MANY_SPEAKERS = 10
_FEWEST_SPEAKERS = 4  # That are held out, if any are.


def held_out_utterances(
    seconds: Mapping[str, float], speaker_of: Mapping[str, str], named: set[str], seed: int
) -> tuple[list[str], set[str]]:
    """Those that judge the model, and those that it must not learn from.

    A model that is tuned on many voices is meant for new ones, so whole speakers are held out.
    """
    if len(seconds) < 2:
        raise KjuicerError("tuning needs at least two usable utterances, as one is held out")
    rng = np.random.default_rng(seed)
    names: list[str] = rng.permutation(sorted(seconds)).tolist()
    wanted = min(_HELD_OUT_SHARE * sum(seconds.values()), _MOST_SECONDS)
    speakers = rng.permutation(sorted({speaker_of[name] for name in names})).tolist()
    if not named and len(speakers) >= _MANY_SPEAKERS:
        count = round(len(speakers) * wanted / sum(seconds.values()))
        named = set(speakers[: max(count, min(_FEWEST_SPEAKERS, len(speakers) // 5))])
    pool = [name for name in names if speaker_of[name] in named] if named else names[1:]
    if not pool or len(pool) == len(names):
        raise KjuicerError("--held-out-speakers must have some of the usable speech, but not all")
    ends = np.cumsum([seconds[name] for name in pool])
    judged = pool[: 1 + int(np.searchsorted(ends, _MOST_SECONDS if named else wanted))]
    return sorted(judged), set(pool if named else judged)


@dataclass(frozen=True)
class Judge:
    """Letter case and punctuation do not count. Characters are counted without the spaces."""

    language: CompiledLanguage
    corpus: Corpus
    utterances: Sequence[str]
    by_character: bool

    def errors(self, system: System) -> ErrorCounts:
        """With the scores of `system`, and the graph and beams of the original."""
        options = self.language.suited(self.language.system.search_options({}))
        search, counts = self.language.search(options), ErrorCounts()
        for utterance in self.utterances:
            try:
                search.begin()
                for scores in system.audio_scores(self.corpus.audio(utterance), utterance):
                    search.advance(scores)
                found = search.finish()
                text = self.language.result(found, options.acoustic_scale, system.frame_shift).text
            except UtteranceError:
                text = ""
            counts.add(self._units(self.corpus.text[utterance]), self._units(text.split()))
        return counts

    def _units(self, words: Sequence[str]) -> list[str]:
        bare = list(filter(None, (without_punctuation(word).casefold() for word in words)))
        return list("".join(bare)) if self.by_character else bare


def cost(counts: ErrorCounts, original: ErrorCounts) -> float:
    """The errors. Each deletion beyond the original's counts twice: a model that has learned to
    stay silent looks better than it is, as it makes no insertions."""
    return counts.errors + max(counts.deletions - original.deletions, 0)
