"""The network of keywords and garbage for a CTC system, over its tokens.

Garbage is any tokens, at a cost for each frame that is not blank. A keyword is its letters in any
segmentation, free of that cost. It must be whole words, so the garbage keeps track of where words
may start: its states are between words, inside a word, and just after a keyword, where only
a script with no spaces may go on with any token.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from kjuicer.fst.fst import Fst
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.text import Line
from kjuicer.methods.kws.graph import KeywordGraph
from kjuicer.methods.kws.keywords import folded, label_of
from kjuicer.search.ctc.spelling import Speller, unpacked
from kjuicer.search.ctc.tokens import Gap, Tokens

_GARBAGE_COST = 0.5  # Higher finds more keywords, and many more words that are like them.
_BETWEEN, _INSIDE, _AFTER_KEYWORD, _AFTER_UNSPACED, _ANY_GATE, _STARTS_GATE = range(6)
_PUNCTUATION = frozenset(".,?!;:")  # It may follow a keyword at once.
_ONE_STATE = (HmmState(0, 0, ((0, 0.5), (1, 0.5))), HmmState())

Words = tuple[str, ...]  # Each word of a keyword, or its symbols.


class _Network:
    """A keyword opens on the arc into a gate. One of them is only for tokens that start words."""

    def __init__(self, tokens: Tokens, symbols: Sequence[str]) -> None:
        self._pieces, self._symbols = tokens.pieces, symbols
        self._silent = [token for token, piece in enumerate(tokens.pieces) if not piece.written]
        self._by_first_symbol: dict[str, list[int]] = {}
        for token, own in enumerate(symbols):
            if tokens.pieces[token].written:
                self._by_first_symbol.setdefault(own[:1], []).append(token)
        columns = np.arange(len(tokens))
        topology = Topology((_ONE_STATE,), dict.fromkeys((columns + 1).tolist(), 0))
        tuples = np.stack([columns + 1, 0 * columns, columns, columns], axis=1)
        self.transitions = TransitionModel(topology, tuples)
        self.arcs: list[tuple[int, int, int, int, float]] = []
        self._num_states = _STARTS_GATE + 1

    def _frame(
        self, src: int, dst: int, token: int, cost: float = 0, is_edge: bool = False
    ) -> None:
        """To the reader of the lattice, the edge of a word is the entry of a phone."""
        self.arcs.append((src, dst, int(self.transitions.first_id[token]) + is_edge, 0, cost))

    def add_garbage(self, opening: int, keyword_cost: float) -> None:
        for src, (token, piece) in itertools.product(range(_ANY_GATE), enumerate(self._pieces)):
            spells, is_edge = bool(self._symbols[token]), src >= _AFTER_KEYWORD
            dst = _INSIDE if piece.after == Gap.NEVER else _BETWEEN
            if not piece.written:
                self._frame(src, src, token, 0, is_edge)
            elif piece.before != Gap.NEVER:
                self._frame(src, dst, token, _GARBAGE_COST * spells, is_edge=True)
            elif src != _AFTER_KEYWORD or piece.written in _PUNCTUATION:
                self._frame(src, dst, token, _GARBAGE_COST, is_edge)
        self.arcs += [(s, _ANY_GATE, 0, opening, keyword_cost) for s in (_BETWEEN, _AFTER_UNSPACED)]
        self.arcs += [
            (s, _STARTS_GATE, 0, opening, keyword_cost) for s in (_INSIDE, _AFTER_KEYWORD)
        ]

    def add_keyword(self, number: int, words: Words) -> None:
        """A state is how many symbols are done, whether a word may start, and the latest token."""
        text, starts = "".join(words), {0, *itertools.accumulate(map(len, words))}
        states: dict[tuple[int, bool, int | None], int] = {}
        pending = [(_ANY_GATE, (0, True, None)), (_STARTS_GATE, (0, False, None))]

        def link(src: int, token: int, place: tuple[int, bool, int | None]) -> None:
            if place not in states:
                states[place], self._num_states = self._num_states, self._num_states + 1
                pending.append((states[place], place))  # type: ignore[arg-type]
            self._frame(src, states[place], token)

        while pending:
            state, (done, is_free, latest) = pending.pop()
            if latest is not None:
                self._frame(state, state, latest)
            if done == len(text):
                after = _AFTER_UNSPACED if is_free else _AFTER_KEYWORD
                self.arcs.append((state, after, 0, number, 0.0))
                continue
            for token in self._silent if done else ():
                link(state, token, (done, is_free, None))
            separators = self._by_first_symbol.get("", []) if done else []
            for token in self._by_first_symbol.get(text[done], []) + separators:
                piece, end = self._pieces[token], done + len(self._symbols[token])
                may_start = is_free or piece.before != Gap.NEVER
                may_go_on = piece.before != Gap.ALWAYS
                fits = may_start if done in starts else may_go_on
                stays_in_word = not any(done < start < end for start in starts)
                if (
                    fits
                    and stays_in_word
                    and token != latest
                    and text[done:end] == self._symbols[token]
                ):
                    link(state, token, (end, piece.after != Gap.NEVER, token))


def spoken_keywords(lines: Iterable[Line], speller: Speller) -> dict[str, list[Words]]:
    """The ways to say each keyword, as words that the speller takes.

    A line's ``= OTHER WORDS`` says how its keyword sounds, as in ``C++ = see plus plus``.
    """
    texts: dict[str, str] = {}  # Lines that differ only in case are one keyword.
    forms: dict[str, list[Words]] = {}
    for line in lines:
        written, _, sounded = line.text.partition("=")
        text = " ".join(written.split())
        words = tuple(word for word in map(speller.spoken, (sounded or written).split()) if word)
        if not (text and words and all(map(speller.can_spell, words))):
            raise line.error(
                f"{speller.name} cannot spell '{line.text}'; write the line as "
                f"'{text} = OTHER WORDS', with words that sound the same"
            )
        forms.setdefault(texts.setdefault(folded(label_of(text)), text), []).append(words)
    return forms


def _spellings(forms: Iterable[Words], speller: Speller) -> list[Words]:
    each = ([unpacked(speller.spell([word])[0]) for word in words] for words in forms)
    return list(dict.fromkeys(way for own in each for way in itertools.product(*own)))


def fewest_symbols(forms: Iterable[Words], speller: Speller) -> int:
    return min(len("".join(way)) for way in _spellings(forms, speller))


def ctc_keyword_graph(
    tokens: Tokens, speller: Speller, lines: Iterable[Line], trade_off: float
) -> KeywordGraph:
    keywords, bonus = spoken_keywords(lines, speller), trade_off * math.log(10)
    network = _Network(tokens, speller.token_symbols)
    network.add_garbage(len(keywords) + 1, -bonus)
    for number, forms in enumerate(keywords.values(), 1):
        for way in _spellings(forms, speller):
            network.add_keyword(number, way)
    fst = Fst.from_arcs(network.arcs, dict.fromkeys(range(_ANY_GATE), 0.0), _BETWEEN)
    lengths = [fewest_symbols(forms, speller) for forms in keywords.values()]
    head_starts = [bonus + length * _GARBAGE_COST for length in lengths]
    return KeywordGraph(fst, list(keywords), 0, network.transitions, lengths, head_starts)
