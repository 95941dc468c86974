"""More features, in DATA/second_stream.scp, that a buried Markov model may depend on."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_entry
from kjuicer.io.text import Line, read_keyed

SCRIPT = "second_stream.scp"

_entries: WeakKeyDictionary[Corpus, dict[str, Line]] = WeakKeyDictionary()


def read_second_stream(corpus: Corpus, utterance: str) -> NDArray:
    script = corpus.path / SCRIPT
    if corpus not in _entries:
        if not script.is_file():
            raise KjuicerError(
                f"{script}: no such file; list the second stream there, as in feats.scp"
            )
        _entries[corpus] = read_keyed(script, words=False)
    if utterance not in _entries[corpus]:
        raise UtteranceError(f"{script} lacks it")
    return read_entry(utterance, _entries[corpus][utterance], MATRIX)


def joined(features: NDArray, second: NDArray, dim: int) -> NDArray:
    """The frames of both streams, side by side. The model takes `dim` values of the second."""
    if len(second) != len(features):
        raise UtteranceError(
            f"the second stream has {len(second)} frames, but the features have {len(features)}"
        )
    if second.shape[1:] != (dim,):
        raise KjuicerError(
            f"the second stream has the shape {list(second.shape)}, "
            f"but the model takes {dim} values a frame"
        )
    if not np.isfinite(second).all():
        raise UtteranceError("the second stream has NaN or infinity")
    return np.concatenate([features, second], axis=1, dtype=np.float32)


def with_second_stream(corpus: Corpus, utterance: str, features: NDArray, dim: int) -> NDArray:
    """With `dim` 0, the features as they are."""
    return joined(features, read_second_stream(corpus, utterance), dim) if dim else features
