"""Word alignment of whole lattices."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.lattice.arcs import (
    ArcsT,
    complete,
    connected,
    pack,
    unpack_like,
)
from kjuicer.lattice.word_times import POSITIONS, read_word_boundaries
from kjuicer.options import Options, option

_MAX_LABEL = 2**31 - 1
# An undeterminized lattice has exponentially many alignments, so the work has a limit, in frames.
_WORK_FLOOR, _WORK_PER_FRAME, _WORK_CEILING = 20_000_000, 200, 2**30


class Outcome(IntEnum):
    ALIGNED = 0
    PARTIAL = 1
    MISMATCHED = 2
    TOO_LARGE = 3


@dataclass(frozen=True, kw_only=True)
class AlignWordsOptions(Options):
    silence_label: int = option(0, "The word id for silence arcs.", minimum=0, maximum=_MAX_LABEL)
    partial_word_label: int = option(
        0, "The word id for an unfinished last word with no label.", minimum=0, maximum=_MAX_LABEL
    )
    reorder: bool = option(True, "Whether the graph has self-loops after forward transitions.")
    max_expand: float = option(
        0.0, "If above 0, fail a lattice that grows past 1000 states plus this many times its own."
    )


class WordAligner:
    """What `Lattice.align_words` needs to know of a model. Threads may share one.

    Args:
        model: final.mdl.
        word_boundary: phones/word_boundary.int.
        **options: those of lattice-align-words.

    Example::

        aligner = kjuicer.WordAligner("final.mdl", "data/lang/phones/word_boundary.int")
        times = lattice.align_words(aligner).mbr(0.1).times
    """

    def __init__(
        self, model: Source | TransitionModel, word_boundary: Source, **options: Any
    ) -> None:
        self._options = AlignWordsOptions(**options)
        self._model = model if isinstance(model, TransitionModel) else TransitionModel.load(model)
        phones, positions = self._model.phone.tolist(), read_word_boundaries(word_boundary)
        if missing := set(phones[1:]) - set(positions):
            raise KjuicerError(
                f"{word_boundary}: the model's phone {min(missing)} is not listed; "
                "use the lang directory that the model was trained with"
            )
        places = [POSITIONS.index(positions.get(phone, "nonword")) for phone in phones]
        columns = [phones, places, self._model.is_final, self._model.is_self_loop]
        self._kinds = np.array(columns, np.int32).T.flatten()

    def aligned(self, lattice: ArcsT) -> tuple[ArcsT, bool]:
        """Internal: the aligned lattice, and whether all its paths end with a word or silence."""
        lattice = complete(lattice)
        self._model.checked(lattice.transition_ids)
        return _aligned(lattice, self._kinds, self._options)


def align_at_marks(lattice: ArcsT, starts_word: NDArray, starts_pause: NDArray) -> ArcsT:
    """`align_words` where a frame's transition-id, which indexes the two arrays of booleans, says
    whether a word or a pause starts on it."""
    # Each word is taken as one phone of one state, whose further frames are its self-loops.
    places = np.where(starts_word, POSITIONS.index("singleton"), POSITIONS.index("nonword"))
    ones = np.ones(len(places))
    kinds = np.array([ones, places, ones, ~(starts_word | starts_pause)], np.int32).T.flatten()
    return _aligned(complete(lattice), kinds, AlignWordsOptions())[0]


def _aligned(lattice: ArcsT, kinds: NDArray, options: AlignWordsOptions) -> tuple[ArcsT, bool]:
    size = len(lattice.transition_ids)
    growth = 1000 + options.max_expand * lattice.num_states
    packed, outcome = _core.align_words(
        pack(lattice),
        kinds,
        options.reorder,
        options.silence_label,
        options.partial_word_label,
        int(min(growth, _WORK_CEILING)) if options.max_expand > 0 else _WORK_CEILING,
        min(_WORK_FLOOR + _WORK_PER_FRAME * size, _WORK_CEILING),
    )
    if outcome == Outcome.MISMATCHED:
        raise UtteranceError(
            "the phones do not form words; check the model, word_boundary.int and --reorder"
        )
    if outcome == Outcome.TOO_LARGE:
        raise UtteranceError("the aligned lattice is too large; determinize or prune it first")
    return connected(unpack_like(lattice, packed, compact=True)), outcome == Outcome.ALIGNED
