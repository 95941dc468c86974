"""An n-gram model of graphones, and the search that pronounces a word with it.

See Bisani and Ney, "Joint-sequence models for grapheme-to-phoneme conversion". A graphone here is
one letter with its phones, spelled as in ``x}K|S``, or ``e}_`` for none. So a word's letters are
the frames of an ordinary search, whose graph takes any graphone of each letter, and whose LM is
the model. The model's file is a compiled LM.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from threading import Lock

import numpy as np

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.fst.fst import Fst
from kjuicer.g2p.alignment import aligned
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.kneser_ney import KneserNeyOptions, estimate
from kjuicer.lm.ngrams import MARKS
from kjuicer.search.composition import Composition
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.graph_search import GraphSearch
from kjuicer.search.options import SearchOptions

DEFAULT_ORDER = 8
_LONGEST_WORD = 60
_MOST_REMEMBERED = 100_000
_NO_PHONE = "_"
_GRAPHONE = re.compile(r"(.)\}(.+)")
_NOT_SPEECH = re.compile(r"[<\[!#].*")  # Such as <unk>, [noise] and !SIL.
_RIVAL_COST = 2.5  # A further pronunciation may cost this much more than the best.
_SEARCH = SearchOptions(beam=12.0, lattice_beam=_RIVAL_COST, min_active=20, acoustic_scale=1.0)


def letters_of(word: str) -> str:
    """In lower case, with accents and Korean syllables taken apart."""
    return "".join(unicodedata.normalize("NFD", word.lower()).split())


def train_g2p(
    entries: Iterable[tuple[str, Sequence[str]]], order: int = DEFAULT_ORDER
) -> BackoffLm:
    """From words and their phones."""
    usable = dict.fromkeys(
        (letters_of(word), tuple(phones))
        for word, phones in entries
        if phones and not _NOT_SPEECH.fullmatch(word) and 0 < len(letters_of(word)) <= _LONGEST_WORD
    )
    for phone in {phone for _, phones in usable for phone in phones}:
        if "|" in phone or phone == _NO_PHONE:
            raise KjuicerError(f"the phone '{phone}' cannot be in a model of spelling; rename it")
    words = aligned(list(usable)) if any(len(p) <= 2 * len(w) for w, p in usable) else []
    if not words:
        raise KjuicerError("the lexicon has no words to learn pronunciations from")
    sentences = ([f"{x}}}{'|'.join(phones) or _NO_PHONE}" for x, phones in word] for word in words)
    return BackoffLm.from_ngrams(estimate(sentences, KneserNeyOptions(order=order)))


class Pronouncer:
    """Threads may share one."""

    def __init__(self, model: BackoffLm) -> None:
        self._phones: dict[int, tuple[str, ...]] = {}
        self._columns: dict[str, int] = {}
        arcs = []
        for label, spelling in enumerate(model.spellings or (), 1):
            if match := _GRAPHONE.fullmatch(spelling):
                column = self._columns.setdefault(match[1], len(self._columns))
                self._phones[label] = () if match[2] == _NO_PHONE else tuple(match[2].split("|"))
                arcs.append((0, 0, column + 1, label, 0.0))
            elif spelling not in MARKS:
                raise KjuicerError(f"{model.name} is no model of spelling; make one with train-g2p")
        graph = DecodingGraph(Fst.from_arcs(arcs, {0: 0.0})).composition.graph
        lm = replace(model, spellings=None, words=model.words + 1)
        self._search = GraphSearch(Composition(graph, lm), _SEARCH)
        self._lock = Lock()
        self._known: dict[tuple[str, int], list[tuple[str, ...]]] = {}

    def __call__(self, word: str, most: int = 1) -> list[tuple[str, ...]]:
        """The likeliest pronunciations, best first. Marks and accents that it lacks are left out,
        and a word with any other letter that it lacks has none."""
        if (found := self._known.get((word, most))) is None:
            if len(self._known) >= _MOST_REMEMBERED:
                self._known.clear()
            found = self._known[word, most] = self._guess(word, most)
        return found

    def _guess(self, word: str, most: int) -> list[tuple[str, ...]]:
        letters = [x for x in letters_of(word) if x in self._columns or x.isalnum()]
        if not 0 < len(letters) <= _LONGEST_WORD or not self._columns.keys() >= set(letters):
            return []
        scores = np.full((len(letters), len(self._columns)), -np.inf, np.float32)
        scores[range(len(letters)), [self._columns[letter] for letter in letters]] = 0
        with self._lock:
            try:
                self._search.begin()
                self._search.advance(scores)
                paths = self._search.finish().lattice.nbest(1 if most == 1 else 4 * most)
            except UtteranceError:
                return []
        found = (sum((self._phones[label] for label in path.words), ()) for path in paths)
        return list(dict.fromkeys(filter(None, found)))[:most]
