"""Names for the HMMs of a model, which label C's inputs and model-level output.

A name is a phone and the pdf of each of its states, as in ``AH_B/12_57_103``. Where a state's
self-loop has a pdf of its own, that follows a colon.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.hmm.topology import NO_PDF
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.symbols import SymbolTable

_UNKNOWN = "?"


class ModelNames:
    """Converts between names and the rows of `Tying.hmms`."""

    def __init__(self, transitions: TransitionModel, phones: SymbolTable) -> None:
        self._transitions, self._phones = transitions, phones
        self.row_size = 1 + max(map(len, transitions.topology.entries))
        self._pdfs: list[str] = []
        self._choices: dict[tuple[int, int], dict[str, int]] = {}
        for index, (phone, state, forward, loop) in enumerate(transitions.tuples.tolist()):
            self._pdfs.append(str(forward) if forward == loop else f"{forward}:{loop}")
            self._choices.setdefault((phone, state), {})[self._pdfs[-1]] = index

    def name(self, row: Sequence[int]) -> str:
        return self._spell(row[0], (self._pdfs[index] for index in row[1:] if index >= 0))

    def row(self, name: str) -> list[int]:
        symbol, _, pdfs = name.rpartition("/")
        phone, fields = self._phones.get(symbol) or 0, pdfs.split("_")
        is_phone = phone in self._transitions.topology.entry_of_phone
        states = self._emitting(phone) if is_phone else []
        if len(states) != len(fields):
            raise KjuicerError(
                f"'{name}' is no model: expected a phone and a pdf for each state, as cdgen writes"
            )
        row = [phone] + [-1] * (self.row_size - 1)
        for state, field in zip(states, fields, strict=True):
            if field not in self._choices.get((phone, state), ()):
                raise KjuicerError(
                    f"'{name}' is no model: state {state} of {symbol} never has the pdf {field}; "
                    "run cdgen with this acoustic model"
                )
            row[1 + state] = self._choices[phone, state][field]
        return row

    def heard(self, alignment: NDArray[np.int32]) -> str:
        """The model of one phone's frames. A skipped state's pdf is ? if it could have several."""
        model = self._transitions
        phone = int(model.phone[alignment[0]])
        indices = np.unique(model.tuple_index[alignment]).tolist()
        seen = {int(model.tuples[index, 1]): self._pdfs[index] for index in indices}
        for state in self._emitting(phone):
            choices = list(self._choices.get((phone, state), ()))
            seen.setdefault(state, choices[0] if len(choices) == 1 else _UNKNOWN)
        return self._spell(phone, (seen[state] for state in sorted(seen)))

    def _emitting(self, phone: int) -> list[int]:
        states = self._transitions.topology.states(phone)
        return [number for number, state in enumerate(states) if state.forward_class != NO_PDF]

    def _spell(self, phone: int, pdfs: Iterable[str]) -> str:
        return f"{self._phones.symbol(phone)}/{'_'.join(pdfs)}"
