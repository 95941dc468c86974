"""A model's phones, and the bigram over them that stands for any speech."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.graph.phones import POSITIONS
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.spelling import EitherForm, normalized
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import read_table

_ENOUGH_PHONES = 2_000_000


class PhoneSet:
    """The phones as a lexicon spells them. The model may have a variant for each place in a word.

    Attributes:
        ids: the id of each of the model's own phones.
        names: the spellings, with no marks of position.
        kind_of: for each phone id, its index in `names`, or -1.
        silence: the id of the silence between words.
    """

    def __init__(self, table: SymbolTable, phones: Sequence[int]) -> None:
        self.table = table
        self.ids = EitherForm({table.symbol(phone): phone for phone in phones})
        bare = [name[:-2] if name[-2:] in POSITIONS else name for name in self.ids]
        self.names = list(dict.fromkeys(bare))
        self.kind_of = np.full(max(phones) + 1, -1)
        self.kind_of[list(phones)] = [self.names.index(name) for name in bare]
        # Kaldi numbers the silences first.
        self.silence = next((i for s, i in self.ids.items() if s.lower() == "sil"), min(phones))

    def find(self, word: Sequence[str]) -> tuple[int, ...]:
        """The ids of one word's phones, with 0 for a phone that the model lacks."""
        marks = ["_S"] if len(word) == 1 else ["_B", *["_I"] * (len(word) - 2), "_E"]
        get = self.ids.get
        return tuple(get(p + mark) or get(p, 0) for p, mark in zip(word, marks, strict=True))

    def commonest(self, pairs: NDArray) -> NDArray:
        """For each of `names`, the id of its variant that the counts have most often."""
        counts = pairs.sum(axis=0) + pairs.sum(axis=1)
        counts[self.silence] = np.inf
        kinds = np.arange(len(self.names))[:, None]
        return np.where(self.kind_of == kinds, counts, -1).argmax(axis=1)

    def merged(self, pairs: NDArray) -> NDArray:
        """Counts of pairs of ids, as counts of pairs of `names`."""
        members = (self.kind_of == np.arange(len(self.names))[:, None]).astype(float)
        return members @ pairs @ members.T


def phone_entries(transitions: TransitionModel) -> NDArray[np.bool_]:
    """For each transition-id, whether it is a phone's first."""
    return (transitions.hmm_state == 0) & ~transitions.is_self_loop & (transitions.phone > 0)


def pairs_in_alignments(directory: Path, phones: PhoneSet) -> NDArray[np.float64]:
    """How often each phone id follows each other in the ali.JOB.gz of a folder."""
    files = sorted(directory.glob("ali.*.gz"))
    if not files:
        raise KjuicerError(f"{directory}: no ali.1.gz; make alignments with kjuicer align")
    transitions, size = TransitionModel.load(directory / "final.mdl"), len(phones.kind_of)
    ours = {phone: normalized(name) for name, phone in phones.ids.items()}
    table = directory / "phones.txt"
    theirs = SymbolTable.read(table) if table.exists() else phones.table
    if {p: normalized(theirs.symbols.get(p, "")) for p in transitions.topology.phones} != ours:
        raise KjuicerError(f"{directory} has other phones than {phones.table.name}")
    entries, pairs, total = phone_entries(transitions), np.zeros((size, size)), 0
    for path in files:
        for utterance, alignment in read_table(path, INTEGERS):
            with located(f"{path}: {utterance}"):
                ids = transitions.checked(alignment)
            heard = transitions.phone[ids[entries[ids]]]
            np.add.at(pairs, (heard[:-1], heard[1:]), 1)
            total += len(heard)
        if total > _ENOUGH_PHONES:
            break
    return pairs


def pairs_in_lexicon(words: Iterable[Sequence[str]], phones: PhoneSet) -> NDArray[np.float64]:
    """The counts if each word were said once, in any order, with silence in half of the gaps."""
    size, edged = len(phones.kind_of), [0]
    for ids in filter(all, map(phones.find, words)):
        edged += (*ids, 0)
    pairs = np.zeros((size, size))
    np.add.at(pairs, tuple(np.array(list(pairwise(edged)), int).reshape(-1, 2).T), 1)
    firsts, lasts = pairs[0].copy(), pairs[:, 0].copy()
    pairs[0] = pairs[:, 0] = 0
    pairs += np.outer(lasts, firsts) / max(firsts.sum(), 1) / 2
    pairs[phones.silence] += firsts / 2
    pairs[:, phones.silence] += lasts / 2
    return pairs


def bigram(counts: NDArray, floor: float) -> NDArray[np.float64]:
    """Equations 6 to 8: floored counts, with no phone after itself, in rows that sum to one."""
    floored = np.maximum(counts, floor).astype(np.float64)
    np.fill_diagonal(floored, 0)
    return floored / np.maximum(floored.sum(axis=1, keepdims=True), floor)
