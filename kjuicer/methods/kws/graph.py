"""The decoding network of equation 3, as a graph.

Between words, a state is the latest phone, q. Out of it, the garbage variable chooses between one
phone under the bigram and a keyword, whose phones are fixed by its position. H supplies the
variables inside a phone, and C any context. A path ends with a word's last transition.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import with_field
from kjuicer.fst.fst import Fst
from kjuicer.graph.build import GraphBuilder
from kjuicer.graph.hmm import HmmExpander
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.phonetics import Phonetics
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import Line
from kjuicer.log import logger
from kjuicer.methods.kws.keywords import Keyword, Lexicon, Word, label_of, pronounced
from kjuicer.methods.kws.options import SpotOptions
from kjuicer.methods.kws.phones import (
    PhoneSet,
    bigram,
    pairs_in_alignments,
    pairs_in_lexicon,
    phone_entries,
)
from kjuicer.search.graph import DecodingGraph, graph_of_model


@dataclass(frozen=True, eq=False)
class Garbage:
    """The phone ids that other speech is made of, and the cost of each after each.

    The last row of `costs` is for the start of the audio.
    """

    phones: NDArray
    costs: NDArray

    @classmethod
    def of_pairs(cls, pairs: NDArray, phones: PhoneSet, options: SpotOptions) -> "Garbage":
        size = len(phones.names)
        costs = np.zeros((size + 1, size))
        if options.garbage == "bigram":
            with np.errstate(divide="ignore"):
                costs[:-1] = -np.log(bigram(phones.merged(pairs), options.bigram_floor))
            costs[-1] = math.log(size)
        return cls(phones.commonest(pairs), costs)

    @classmethod
    def load(
        cls, own_alignments: Path | None, lexicon: Lexicon, phones: PhoneSet, options: SpotOptions
    ) -> "Garbage":
        if folder := options.alignments or own_alignments:
            pairs = pairs_in_alignments(Path(folder), phones)
        else:
            pairs = pairs_in_lexicon((spelled for _, spelled in lexicon.entries), phones)
        if not pairs.any():
            logger.warning("No alignments or lexicon have the model's phones; all are as likely")
        return cls.of_pairs(pairs, phones, options)


@dataclass(frozen=True, eq=False)
class KeywordGraph:
    """Its inputs are transition-ids. Its outputs are on arcs that take no frame.

    The output `opening` is at the start of any keyword, and k is `delay` phones before the end of
    the k-th, counting from 1. `lengths` has each keyword's phones or letters. `head_starts` has
    about how much less the graph charges for it than for garbage of the same sounds, apart from
    the bigram: the part of its margin that is owed to the trade-off and the size of the list.
    """

    fst: Fst
    texts: list[str]
    delay: int
    transitions: TransitionModel
    lengths: list[int]
    head_starts: list[float]

    @property
    def num_pdfs(self) -> int:
        return self.compiled.num_pdfs

    @cached_property
    def compiled(self) -> DecodingGraph:
        return graph_of_model(self.fst, self.transitions, None, dynamic=False)

    @cached_property
    def entries(self) -> NDArray[np.bool_]:
        return phone_entries(self.transitions)

    @property
    def opening(self) -> int:
        return len(self.texts) + 1

    def keywords_only(self) -> Fst:
        outputs = self.fst.arcs["olabel"]
        return with_field(self.fst, "olabel", outputs * (outputs != self.opening))

    @property
    def words(self) -> SymbolTable:
        return SymbolTable(["<eps>", *map(label_of, self.texts)])


def _checked_tying(phonetics: Phonetics) -> Tying:
    tree = phonetics.tying.tree
    if tree.context_width > 3 or tree.context_width - tree.central_position > 2:
        raise KjuicerError(
            f"{phonetics.model_dir / 'tree'}: a loop of all phones is too large in this context of "
            f"{tree.context_width}; use a model of monophones, biphones or triphones"
        )
    return phonetics.tying


class _Network:
    """The network over phones. Inputs above the phones mark where keywords start and end."""

    def __init__(self, phones: PhoneSet, garbage: Garbage, num_keywords: int, delay: int) -> None:
        self.phones, self.garbage, self.delay = phones, garbage, delay
        self.start = len(garbage.phones)
        self.num_states, self.opening = self.start + 1, num_keywords + 1
        self.first_mark = len(phones.kind_of)
        self.arcs: list[tuple[int, int, int, int, float]] = []
        self._roots: dict[int, int] = {}

    def add_garbage(self, cost: float) -> None:
        for (before, kind), own in np.ndenumerate(self.garbage.costs):
            if own < math.inf:
                self.arcs.append((before, kind, self.garbage.phones[kind], 0, cost + own))

    def add_keyword(self, number: int, words: Sequence[Word], prior: float, share: float) -> None:
        """Pronunciations are equally likely, and so are a pause and none between words."""
        joint = None
        for place, word in enumerate(words, 1):
            cost, ends = math.log(len(word)) + (share if joint is None else 0), []
            for phones in word:
                state, rest = (joint, phones) if joint is not None else self._enter(phones, prior)
                for phone in rest:
                    state = self._step(state, phone)
                ends.append((state, self.phones.kind_of[phones[-1]]))
            if place == len(words):
                self.arcs += [(s, kind, self.first_mark + number, number, cost) for s, kind in ends]
            else:
                joint = self._new_state()
                for state, _ in ends:
                    for phone in (0, self.phones.silence):
                        self.arcs.append((state, joint, phone, 0, cost + math.log(2)))

    def _enter(self, phones: Sequence[int], prior: float) -> tuple[int, Sequence[int]]:
        """The state after the opening mark, and the phones that are left.

        With a right context, C moves each mark a phone earlier, so this one starts a phone late.
        """
        first = phones[0] if self.delay else 0
        if first not in self._roots:
            gate = self._new_state()
            self.arcs += [(before, gate, first, 0, prior) for before in range(self.start + 1)]
            self._roots[first] = self._step(gate, self.first_mark, self.opening)
        return self._roots[first], phones[self.delay :]

    def _new_state(self) -> int:
        self.num_states += 1
        return self.num_states - 1

    def _step(self, state: int, label: int, output: int = 0) -> int:
        self.arcs.append((state, target := self._new_state(), label, output, 0.0))
        return target


def keyword_graph(
    keywords: Sequence[Keyword], phones: PhoneSet, garbage: Garbage, tying: Tying, trade_off: float
) -> KeywordGraph:
    """`trade_off` is the a of equations 4 and 5."""
    delay = tying.tree.context_width - 1 - tying.tree.central_position
    network = _Network(phones, garbage, len(keywords), delay)
    garbage_cost = math.log1p(len(keywords) * 10**trade_off)
    keyword_cost = garbage_cost - trade_off * math.log(10)
    network.add_garbage(garbage_cost)
    for number, keyword in enumerate(keywords, 1):
        for form in keyword.forms:
            network.add_keyword(number, form, keyword_cost, math.log(len(keyword.forms)))
    fst = Fst.from_arcs(network.arcs, dict.fromkeys(range(network.start), 0.0), network.start)
    marks = range(network.first_mark, network.first_mark + network.opening)
    texts = [keyword.text for keyword in keywords]
    lengths = [keyword.length for keyword in keywords]
    head_starts = [length * garbage_cost - keyword_cost for length in lengths]
    fst = _with_hmms(fst, tying, marks)
    return KeywordGraph(fst, texts, delay, tying.transitions, lengths, head_starts)


def _with_hmms(fst: Fst, tying: Tying, marks: Sequence[int]) -> Fst:
    """As mkgraph does, but the marks keep arcs of their own, which holds their outputs in place."""
    builder = GraphBuilder(fst, "P", GraphOptions(), report=logger.debug)
    expander = HmmExpander(tying.transitions, transition_scale=1.0, self_loop_scale=1.0)
    builder.determinize()
    hmms = builder.add_context(tying, marks)
    builder.compose(expander.h_fst(hmms), "H", can_fail=False)
    builder.determinize()
    builder.minimize()
    labels = builder.fst.arcs["ilabel"]
    erased = with_field(builder.fst, "ilabel", labels * (labels < expander.first_disambig))
    return expander.add_self_loops(erased)


class Sounds(NamedTuple):
    """What a graph of HMMs is made from."""

    keywords: list[Keyword]
    lexicon: Lexicon
    phones: PhoneSet
    garbage: Garbage
    tying: Tying

    @classmethod
    def load(
        cls,
        phonetics: Phonetics,
        keywords: Iterable[Line],
        lexicon: Path | None,
        options: SpotOptions,
    ) -> "Sounds":
        """With no `lexicon`, the words are the system's own. Faulty keywords are named first."""
        phones = PhoneSet(phonetics.phones, phonetics.transitions.topology.phones)
        words = Lexicon(lexicon, phonetics if lexicon is None and phonetics.is_complete else None)
        wanted, tying = pronounced(keywords, words, phones), _checked_tying(phonetics)
        return cls(
            wanted, words, phones, Garbage.load(phonetics.alignments, words, phones, options), tying
        )


def load_keyword_graph(
    phonetics: Phonetics, keywords: Iterable[Line], lexicon: Path | None, options: SpotOptions
) -> KeywordGraph:
    wanted, _, phones, garbage, tying = Sounds.load(phonetics, keywords, lexicon, options)
    return keyword_graph(wanted, phones, garbage, tying, options.trade_off)
