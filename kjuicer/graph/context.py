"""C: from phones in context to phones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import unpack


def compose_context(
    fst: Fst, width: int, central: int, disambig: Sequence[int] = ()
) -> tuple[Fst, NDArray[np.int32]]:
    """C composed with `fst`, whose inputs are phones. Only the contexts that occur are made.

    Also returns the [labels, width] window of phones for each new input label, with 0 for the edge
    of the utterance. A window stands for no sound if its central phone is 0, as happens before
    the first phone has its right context, or negative: a disambiguation symbol s is all -s.
    """
    is_disambig = np.zeros(max(disambig, default=0) + 1, np.uint8)
    is_disambig[list(disambig)] = 1
    packed, windows = _core.compose_context(fst.packed, width, central, is_disambig)
    return unpack(packed), windows.reshape(-1, width)
