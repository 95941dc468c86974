"""Phones that are marked by their place in a word, as a word_boundary.int lists them."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel

_MARKS = {"begin": "_B", "end": "_E", "internal": "_I", "singleton": "_S"}


class WordPositions:
    """A *family* is one phone of the dictionary: AA_B, AA_E, AA_I and AA_S.

    Kaldi numbers a family's members in a row, in that order, and puts an unmarked silence first.

    Attributes that are indexed by phone, where 0 is the edge of the utterance:
        family: the family's lowest phone.
        begins, ends: whether it is the first or the last of a word.
    """

    def __init__(self, positions: Mapping[int, str], transitions: TransitionModel) -> None:
        """`positions` has "begin", "end", "internal", "singleton" or "nonword" for each phone."""
        names = [positions.get(phone, "") for phone in range(transitions.topology.phones[-1] + 1)]
        self._places = names
        self.begins = np.isin(names, ["begin", "singleton"])
        self.ends = np.isin(names, ["end", "singleton"])
        self.family: NDArray = np.arange(len(names))
        for phone, name in enumerate(names[1:], 1):
            opens = name in ("", "nonword") or (name == "begin" and names[phone - 1] != "nonword")
            if not opens:
                self.family[phone] = self.family[phone - 1]
        self._members = {(self.family[phone], name): phone for phone, name in enumerate(names)}

    def name(self, phone: int) -> str:
        """One for a model that has no phones.txt: its family's number, with Kaldi's mark."""
        return f"p{self.family[phone]}{_MARKS.get(self._places[phone], '')}"

    def as_word(self, phones: Sequence[int]) -> tuple[int, ...]:
        """The members of these phones' families that make up one word."""
        inner = ["internal"] * (len(phones) - 2)
        places = ["begin", *inner, "end"] if len(phones) > 1 else ["singleton"]
        wanted = list(zip(self.family[list(phones)], places, strict=True))
        for phone, member in zip(phones, wanted, strict=True):
            if member not in self._members:
                raise KjuicerError(f"word_boundary.int has no {member[1]} form of phone {phone}")
        return tuple(self._members[member] for member in wanted)
