"""The graph directory of Kaldi's utils/mkgraph_lookahead.sh, which is also that of Vosk's models.

HCLr.fst has no grammar. It keeps its disambiguation symbols, is not minimized, and has its words
renumbered for OpenFst's look-ahead. Gr.fst is the grammar, with those numbers as its inputs. Here
the two become an HCL and a `BackoffLm`, as from ``mkgraph --dynamic`` and ``compile-lm``.
"""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.fst import operations as ops
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.graph.grafting import Phones, SurveyedGraph
from kjuicer.graph.recovered_lexicon import lexicon_of_arrays, recover_lexicon
from kjuicer.graph.survey import Survey, survey
from kjuicer.graph.word_positions import WordPositions
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.cache import Arrays, cached_arrays
from kjuicer.io.packed_symbols import PackedSymbols, pack_symbols
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_lines
from kjuicer.lattice.word_times import read_word_boundaries
from kjuicer.lm.backoff import BackoffLm, lm_arrays, lm_of_arrays
from kjuicer.lm.grammar import BACKOFF_SYMBOL, fst_to_lm

CACHE_VERSION = 1
_REQUIRED = ("HCLr.fst", "Gr.fst", "disambig_tid.int")
_BOUNDARIES = ("phones/word_boundary.int", "word_boundary.int")  # The second is in old Vosk models.
_OPTIONAL = ("words.txt", "relabel", *_BOUNDARIES)
_HIGHEST_WORD = 1 << 26  # That the search takes.


class LookaheadGraph:
    """It reads the directory, through the cache, and makes its HCL again with more words.

    Attributes:
        fst, words: the HCL, and its output labels.
        cache_kind, sources: what names its entries in the cache.
    """

    def __init__(self, directory: Path, transitions: TransitionModel) -> None:
        self._directory, self._transitions = directory, transitions
        for name in _REQUIRED:
            if not (directory / name).is_file():
                raise KjuicerError(
                    f"{directory / name}: no such file; a look-ahead graph needs "
                    f"{', '.join(_REQUIRED)}"
                )
        sources = [directory / name for name in (*_REQUIRED, *_OPTIONAL)]
        meanings = [transitions.tuple_index, transitions.phone, transitions.hmm_state]
        meanings += [transitions.destination, transitions.is_final, transitions.is_entry]
        kind = f"lookahead-{zlib.crc32(np.array(meanings, np.int32).data):08x}"
        self.cache_kind, self.sources = kind, sources
        arrays = cached_arrays(kind, CACHE_VERSION, sources, self._convert)
        self.fst = ops.unpack(
            (int(arrays["start"]), arrays["finals"], arrays["offsets"], arrays["arcs"])
        )
        self.words = PackedSymbols(arrays, f"the words of {directory}")
        self._arrays = arrays

    def take_lm(self) -> BackoffLm:
        """Gr.fst, with the ids of `words`. It is given once, so that its memory can be freed."""
        arrays = {key: self._arrays.pop(key) for key in list(self._arrays) if key.startswith("lm_")}
        return lm_of_arrays(arrays, str(self._directory / "Gr.fst"))

    def _convert(self) -> Arrays:
        arrays, word_of_label = _read_grammar(self._directory)
        fst = _read_hcl(self._directory, self._transitions, word_of_label)
        start, arrays["finals"], arrays["offsets"], arrays["arcs"] = fst.packed
        arrays["start"] = np.array(start)
        if self._positions is not None:
            arrays |= vars(survey(fst, self._transitions, self._positions))
        return arrays

    @cached_property
    def _positions(self) -> WordPositions | None:
        path = find_word_boundaries(self._directory)
        return (
            None if path is None else WordPositions(read_word_boundaries(path), self._transitions)
        )

    @cached_property
    def surveyed(self) -> SurveyedGraph:
        if self._positions is None:
            raise KjuicerError(
                f"{self._directory / _BOUNDARIES[0]}: no such file; "
                "without it, nothing tells where in the graph a word can be added"
            )
        found = Survey(**{field.name: self._arrays[field.name] for field in fields(Survey)})
        with located(self._directory):
            return SurveyedGraph(self.fst, found, self._transitions, self._positions)

    def pronunciations(self) -> dict[int, list[Phones]]:
        """Those of each word id."""

        def recover() -> Arrays:
            return recover_lexicon(self.fst, self._transitions, self.surveyed.positions)

        kind = f"lexicon-{self.cache_kind}"
        return lexicon_of_arrays(cached_arrays(kind, CACHE_VERSION, self.sources, recover))

    @cached_property
    def phones(self) -> SymbolTable:
        """The directory's phones.txt, or else names such as p6_B."""
        if self._named_phones is not None:
            return self._named_phones
        positions = self.surveyed.positions
        names = {phone: positions.name(phone) for phone in self._transitions.topology.phones}
        return SymbolTable({0: "<eps>", **names}, f"the phones of {self._directory}")

    @cached_property
    def _named_phones(self) -> SymbolTable | None:
        """Many of Vosk's models have no phones.txt, and some have that of another model."""
        path = self._directory / "phones.txt"
        table = SymbolTable.read(path) if path.exists() else SymbolTable([])
        sounds = {number for name, number in table.ids.items() if number and name[0] != "#"}
        return table if sounds == set(self._transitions.topology.phones) else None

    @cached_property
    def _families(self) -> Mapping[str, int]:
        """A member of each family of phones, by the dictionary's name."""
        return {name[:-2]: n for name, n in self.phones.ids.items() if name.endswith("_S")}

    def phone_ids(self, pronunciation: str | Sequence[str]) -> Phones:
        """Of the dictionary's phones, or else of known words that together sound the same."""
        names = pronunciation.split() if isinstance(pronunciation, str) else list(pronunciation)
        if not names:
            raise KjuicerError("a new word needs a pronunciation of at least one phone")
        graph = self.surveyed
        if all(name in self._families for name in names):
            return graph.positions.as_word([self._families[name] for name in names])
        parts = [graph.pronunciation(self.words.get(name) or -1) for name in names]
        for name, part in zip(names, parts, strict=True):
            if not part:
                phones = f"or else of these phones: {' '.join(self._families)}"
                raise KjuicerError(
                    f"'{name}' of '{' '.join(names)}' is no word of {self._directory}; "
                    "make the pronunciation of known words, "
                    + (
                        phones
                        if self._named_phones
                        else "as there is no phones.txt that fits the model"
                    )
                )
        return graph.positions.as_word([phone for part in parts for phone in part or ()])

    def with_phones(self, words: Iterable[tuple[int, Phones]]) -> Fst:
        """HCL with these pairs of a word id and its `phone_ids` too."""
        return self.surveyed.with_words(list(dict.fromkeys(words)))


def find_word_boundaries(directory: Path) -> Path | None:
    return next((directory / name for name in _BOUNDARIES if (directory / name).exists()), None)


def _read_grammar(directory: Path) -> tuple[Arrays, NDArray]:
    """The arrays of the words and the LM, and the word id of each output label of HCLr.fst.

    That is -1 for a label that is no word, such as #0. The last entry serves all higher labels.
    """
    path = directory / "Gr.fst"
    grammar = read_fst(path)
    words = grammar.output_symbols or SymbolTable.read(directory / "words.txt")
    inputs, outputs = grammar.arcs["ilabel"], grammar.arcs["olabel"]
    highest = max(words.highest_id, inputs.max(initial=0), outputs.max(initial=0))
    if highest >= _HIGHEST_WORD or min(words.symbols, default=0) < 0:
        raise KjuicerError(f"{path}: a word id is negative or above 2^26; is the file corrupt?")
    word_of_label = _word_of_label(directory / "relabel", inputs, outputs, highest + 1)
    not_words = [-1, words.get(BACKOFF_SYMBOL) or -1]
    is_word = np.isin(word_of_label, list(words.symbols)) & ~np.isin(word_of_label, not_words)
    word_of_label[~is_word], word_of_label[0] = -1, 0
    arrays = pack_symbols(words)
    words = PackedSymbols(arrays, words.name)
    grammar = replace(grammar, input_symbols=None, output_symbols=None)
    marks = np.where(inputs != 0, words.get(BACKOFF_SYMBOL) or 0, 0)
    inputs[:] = np.where(outputs != 0, outputs, marks)
    with located(path):
        return arrays | lm_arrays(fst_to_lm(grammar, words)), word_of_label


def _word_of_label(relabel: Path, inputs: NDArray, outputs: NDArray, size: int) -> NDArray:
    """Either words.txt was renumbered like HCLr.fst, or Gr.fst turns its labels back into ids.

    Then the file `relabel`, if it was kept, also has the words that the grammar lacks.
    """
    inputs, outputs = inputs[outputs != 0], outputs[outputs != 0]
    if np.array_equal(inputs, outputs):
        return np.append(np.arange(size, dtype=np.int32), np.int32(-1))
    word_of_label = np.full(size + 1, -1, np.int32)
    for line in read_lines(relabel) if relabel.exists() else ():
        pair = [line.to_int(field) for field in line.text.split()]
        if len(pair) != 2:
            raise line.error("expected a word's id and its new label")
        if 0 < pair[0] < size and 0 < pair[1] < size:
            word_of_label[pair[1]] = pair[0]
    word_of_label[inputs] = outputs
    return word_of_label


def _read_hcl(directory: Path, transitions: TransitionModel, word_of_label: NDArray) -> Fst:
    path, lines = directory / "HCLr.fst", read_lines(directory / "disambig_tid.int")
    disambig = {line.to_int(field) for line in lines for field in line.text.split()}
    fst = read_fst(path)
    arcs = fst.arcs  # They are changed in place, as they are large and no one else has them.
    beyond = np.unique(arcs["ilabel"][arcs["ilabel"] > transitions.num_ids]).tolist()
    if not disambig.issuperset(beyond) or min(disambig, default=np.inf) <= transitions.num_ids:
        raise KjuicerError(
            f"{path}: its input labels are not the model's {transitions.num_ids} transition-ids "
            "followed by those of disambig_tid.int: the graph was built for another model"
        )
    words = word_of_label[np.minimum(arcs["olabel"], len(word_of_label) - 1)]
    # An arc for no word is made to lead to a new dead end, and goes with it.
    arcs["next"][words < 0], arcs["olabel"] = fst.num_states, np.maximum(words, 0)
    finals, offsets = np.append(fst.finals, np.float32(np.inf)), np.append(fst.offsets, len(arcs))
    fst = Fst(fst.start, finals, offsets, arcs)
    del arcs, words, finals, offsets
    fst = ops.connect(fst)
    if not fst.arcs["olabel"].any():
        raise KjuicerError(f"{path}: it has no path with a word of Gr.fst; are they a pair?")
    fst = ops.merge_epsilons(fst, transitions.num_ids + 1)
    return ops.minimize(fst)
