"""The i-vectors of the utterances of a corpus: stored in a folder, or extracted when needed."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.acoustic.ivector.stream import extract
from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_entry
from kjuicer.io.text import read_int, read_keyed

IvectorSource = Callable[[str], Ivectors]


def stored_ivectors(directory: Path) -> IvectorSource:
    script = directory / "ivector_online.scp"
    entries, period = read_keyed(script, words=False), read_int(directory / "ivector_period")
    if period < 1:
        raise KjuicerError(f"{directory / 'ivector_period'}: the period must be at least 1")

    def of(utterance: str) -> Ivectors:
        if utterance not in entries:
            raise UtteranceError(f"{script} has no i-vectors for it")
        return Ivectors(read_entry(utterance, entries[utterance], MATRIX), period)

    return of


def speaker_ivectors(
    model: IvectorModel,
    utterances: Iterable[str],
    read: Callable[[str], tuple[NDArray, NDArray | None]],
    count_all: bool = False,
) -> Iterator[tuple[str, NDArray | UtteranceError]]:
    """Those of one speaker, in order. `read` gives an utterance's features and any weights."""
    speaker = None
    for utterance in utterances:
        try:
            features, weights = read(utterance)
            vectors, speaker = extract(model, features, speaker, weights, count_all)
        except UtteranceError as error:
            yield utterance, error
        else:
            yield utterance, vectors


def fitted_weights(weights: NDArray | None, frames: int, table: str, tolerance: int = 0) -> NDArray:
    """A weight for each frame. Any that are missing, up to `tolerance`, are 0."""
    if weights is None:
        raise UtteranceError(f"{table} has no weights for it")
    if abs(len(weights) - frames) > tolerance or not np.isfinite(weights).all():
        raise UtteranceError(
            f"{table} has {len(weights)} weights for its {frames} frames, or one is not finite"
        )
    return np.pad(weights[:frames], (0, max(frames - len(weights), 0)))


class ExtractedIvectors:
    """An `IvectorSource`. A speaker's utterances are extracted in order, as far as is needed."""

    def __init__(self, model: IvectorModel, corpus: Corpus) -> None:
        self._model, self._corpus, self._lock = model, corpus, Lock()
        self._progress = lru_cache(64)(self._begin)

    def _begin(self, speaker: str) -> tuple[Lock, dict, Iterator]:
        corpus = self._corpus
        rest = speaker_ivectors(
            self._model, corpus.speakers[speaker], lambda name: (corpus.features(name), None)
        )
        return Lock(), {}, rest

    def __call__(self, utterance: str) -> Ivectors:
        speaker = self._corpus.speaker_of[utterance]
        with self._lock:
            lock, found, rest = self._progress(speaker)
        with lock:
            while utterance not in found:
                if (entry := next(rest, None)) is None:  # An error has stopped another thread.
                    rest = self._begin(speaker)[2]
                else:
                    found.update([entry])
        if isinstance(vectors := found[utterance], UtteranceError):
            raise vectors
        return Ivectors(vectors, self._model.config.ivector_period)
