"""Keywords among the words of an LM, for a system of HMMs.

The graph is an ordinary HCL, which the search composes with the LM. It has the LM's words, the
keywords' own, and one word of garbage: any phones under the bigram, for speech that is neither.
The words that the LM lacks become unigrams.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import ArcList, substitute
from kjuicer.fst.fst import Fst
from kjuicer.graph.dictionary import Entry
from kjuicer.graph.dynamic import start_from_lexicon
from kjuicer.graph.lexicon import Silence, disambiguate, lexicon_fst
from kjuicer.graph.phonetics import Phonetics, usual_options
from kjuicer.graph.tying import Tying
from kjuicer.hmm.topology import Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import Line
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.files import load_spelled_lm
from kjuicer.lm.vocabulary import NOT_WORDS
from kjuicer.methods.kws.graph import Garbage, Sounds
from kjuicer.methods.kws.keywords import Keyword, folded, label_of
from kjuicer.methods.kws.options import SpotOptions
from kjuicer.methods.kws.word_hits import FrameKinds, Phrases, WordHitFinder
from kjuicer.search.graph import DecodingGraph, graph_of_model
from kjuicer.search.graph_search import GraphSearch
from kjuicer.search.options import SearchOptions

_GARBAGE = "#garbage"  # The word.
_GARBAGE_COST = 5.0  # In the LM. So about one word in a hundred is expected to be unknown.
_GARBAGE_PHONES = 6  # The mean length of such a word.
# Symbols of L: the place of the garbage's phones, the mark on each side of it, and that of silence.
_ANY_PHONES, _GARBAGE_MARK, _SILENCE_MARK = "#phones", "#edge", "#silence"

Pronunciations = dict[str, dict[tuple[int, ...], None]]  # Of each word, as phone ids.


class _WordStarts(Tying):
    """The model with a copy of each phone, numbered `shift` higher, for a word's first phone.

    So a lattice shows where its words start, though the model's phones may not.
    """

    def __init__(self, plain: Tying) -> None:
        self._plain = plain
        self.tree = plain.tree
        model = plain.transitions
        entries, self.shift = model.topology.entry_of_phone, model.topology.phones[-1]
        copies = {phone + self.shift: entry for phone, entry in entries.items()}
        self.transitions = TransitionModel(
            Topology(model.topology.entries, entries | copies),
            np.concatenate([model.tuples, model.tuples + np.array([self.shift, 0, 0, 0])]),
            np.concatenate([model.log_probs, model.log_probs[1:]]),
        )

    def hmms(self, windows: NDArray) -> NDArray[np.int32]:
        rows = self._plain.hmms(np.where(windows > self.shift, windows - self.shift, windows))
        phones = windows[:, self.tree.central_position]
        is_copied = (phones > self.shift)[:, None] & (rows >= 0)
        rows[is_copied] += len(self.transitions.tuples) // 2
        rows[:, 0] = phones
        return rows

    def frame_kinds(self, silence: int) -> FrameKinds:
        model = self.transitions
        enters = model.is_entry & ~model.is_self_loop
        starts = enters & (model.phone > self.shift), enters & (model.phone == silence)
        return FrameKinds(model.pdf, *starts, np.ones(len(enters), bool))


@dataclass(frozen=True, eq=False)
class WordGraph:
    """`lengths` has each keyword's phones, and `are_new` whether the LM lacks one of its words."""

    texts: list[str]
    lengths: list[int]
    are_new: list[bool]
    phrases: Phrases
    kinds: FrameKinds
    compiled: DecodingGraph

    @property
    def num_pdfs(self) -> int:
        return self.compiled.num_pdfs


class WordListener:
    """What a `KeywordSearch` searches a `WordGraph` with."""

    def __init__(self, graph: WordGraph, options: SearchOptions) -> None:
        self._graph, self._search = graph, GraphSearch(graph.compiled.composition, options)
        self.begin, self.advance = self._search.begin, self._search.advance

    def finder(self, beam: float, use_finals: bool) -> WordHitFinder:
        graph, search = self._graph, self._search
        lattice = search.determinized(search.state_lattice(beam, use_finals))
        return WordHitFinder(
            lattice, graph.compiled.word, graph.phrases, graph.kinds, search.options
        )


def load_word_graph(
    phonetics: Phonetics,
    lines: Iterable[Line],
    lexicon: Path | None,
    lm: Path,
    options: SpotOptions,
) -> WordGraph:
    if lexicon is None and not phonetics.is_complete:
        raise KjuicerError("--lm needs --lexicon, with the pronunciations of the LM's words")
    sounds, model = Sounds.load(phonetics, lines, lexicon, options), load_spelled_lm(lm)
    pronunciations = _of_lm(model, sounds)
    known = set(model.spellings or ())
    forms = _add_keywords(sounds.keywords, pronunciations, known)
    words = SymbolTable(["<eps>", *pronunciations, _GARBAGE], str(sounds.lexicon.path))
    tying = _WordStarts(sounds.tying)
    graph = graph_of_model(
        _hcl(pronunciations, words, sounds, tying), tying.transitions, words, True
    )

    costs = dict.fromkeys(pronunciations.keys() - known, options.new_word_cost)
    bare = replace(graph.composition, added_costs=costs | {_GARBAGE: _GARBAGE_COST})
    graph = DecodingGraph.of(bare.with_lm(model))
    if bonus := options.trade_off * math.log(10):
        graph = graph.with_boosts({" ".join(form): bonus for own in forms for form in own})
    _ = graph.composition.models  # Before any thread.
    keywords = sounds.keywords
    return WordGraph(
        [keyword.text for keyword in keywords],
        [keyword.length for keyword in keywords],
        [not any(map(known.issuperset, own)) for own in forms],
        Phrases([keyword.text.split(), *own] for keyword, own in zip(keywords, forms, strict=True)),
        tying.frame_kinds(sounds.phones.silence),
        graph,
    )


def _of_lm(lm: BackoffLm, sounds: Sounds) -> Pronunciations:
    """Those of the LM's words that the model has the phones for."""
    found: Pronunciations = {}
    for word in lm.spellings or ():
        ways = filter(all, map(sounds.phones.find, sounds.lexicon.pronounce(word)))
        if word not in NOT_WORDS and (own := dict.fromkeys(ways)):
            found[word] = own
    if not found:
        raise KjuicerError(
            f"{sounds.lexicon.path} has no word of {lm.name} in the model's phones; "
            "give the lexicon and an LM of the model's language"
        )
    return found


def _add_keywords(
    keywords: Sequence[Keyword], pronunciations: Pronunciations, known: set[str]
) -> list[list[tuple[str, ...]]]:
    """Returns the words of each form of each keyword, spelled as in the LM if it has them."""
    spellings = {folded(word): word for word in sorted(known - NOT_WORDS)}
    forms: list[list[tuple[str, ...]]] = []
    for keyword in keywords:
        forms.append([])
        for form in keyword.forms:
            names = keyword.text.split()
            if len(names) != len(form):  # Its phones do not say which word they belong to.
                parts = range(len(form))
                names = [f"{label_of(keyword.text)}#{len(forms[-1])}.{part}" for part in parts]
            names = [n if n in known else spellings.setdefault(folded(n), n) for n in names]
            for name, ways in zip(names, form, strict=True):
                pronunciations.setdefault(name, {}).update(dict.fromkeys(ways))
            forms[-1].append(tuple(names))
    return forms


def _hcl(
    pronunciations: Pronunciations, words: SymbolTable, sounds: Sounds, tying: _WordStarts
) -> Fst:
    names = [str(phone) for phone in range(2 * tying.shift + 1)]
    entries, last_mark = disambiguate(
        [
            Entry(word, (names[first + tying.shift], *(names[phone] for phone in rest)))
            for word, ways in pronunciations.items()
            for first, *rest in ways
        ]
    )
    entries.append(Entry(_GARBAGE, (_GARBAGE_MARK, _ANY_PHONES, _GARBAGE_MARK)))
    marks = [_GARBAGE_MARK, _SILENCE_MARK, *(f"#{mark}" for mark in range(1, last_mark + 1))]
    phones = SymbolTable(["<eps>", *names[1:], *marks, _ANY_PHONES])
    silence = Silence(sounds.phones.silence, disambig=phones.id(_SILENCE_MARK))
    lexicon = substitute(
        lexicon_fst(entries, phones, words, silence),
        phones.id(_ANY_PHONES),
        _any_phones(sounds.garbage, silence.phone, tying.shift),
    )
    builder = start_from_lexicon(lexicon, usual_options(tying.transitions), quiet=True)
    builder.add_hmms(tying, [phones.id(mark) for mark in marks])
    return builder.fst


def _any_phones(garbage: Garbage, silence: int, shift: int) -> Fst:
    """One or more phones of speech. A state is the latest, and the last state is the start."""
    kinds, start = np.flatnonzero(garbage.phones != silence), len(garbage.phones)
    # A free loop has no costs of its own, which would let it take the place of every word.
    costs = garbage.costs if garbage.costs.any() else garbage.costs + math.log(start)
    arcs, ending = ArcList(start + 1), 1 / _GARBAGE_PHONES
    arcs.add(start, kinds, garbage.phones[kinds] + shift, 0, costs[start, kinds])
    for before in kinds:
        after = kinds[costs[before, kinds] < math.inf]
        going_on = costs[before, after] - math.log1p(-ending)
        arcs.add(before, after, garbage.phones[after], 0, going_on)
    return arcs.fst(dict.fromkeys(kinds.tolist(), -math.log(ending)), start)
