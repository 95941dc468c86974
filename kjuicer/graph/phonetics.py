"""A trained system's words and phones, for building a graph where there is no lang directory."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import linear_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import compose_sorted, connect
from kjuicer.graph.build import GraphBuilder
from kjuicer.graph.dictionary import Entry
from kjuicer.graph.dynamic import marked_phone_ids, start_from_lexicon
from kjuicer.graph.lexicon import Silence, disambiguate, lexicon_fst
from kjuicer.graph.lookahead import LookaheadGraph, find_word_boundaries
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.phones import unmarked
from kjuicer.graph.recovered_tying import TyingWithoutTree
from kjuicer.graph.training import PhoneExpander
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.word_times import WordTimer, read_align_lexicon
from kjuicer.log import logger

Phones = tuple[int, ...]
Pronunciation = tuple[int, Phones]  # A word's id, and its phones' ids.


class Phonetics:
    """Each part is read when it is first needed: from the file that Kaldi leaves for it, or else
    from a look-ahead graph's HCLr.fst. Threads may share the parts.

    In the graphs that it makes, a word's pronunciations are equally likely, and so are a pause and
    none between words.
    """

    def __init__(self, model_dir: Path, graph_dir: Path, transitions: TransitionModel) -> None:
        self.model_dir = model_dir
        self.graph_dir = graph_dir
        self.transitions = transitions

    @cached_property
    def _lookahead(self) -> LookaheadGraph | None:
        if not (self.graph_dir / "HCLr.fst").exists():
            return None
        return LookaheadGraph(self.graph_dir, self.transitions)

    @property
    def is_complete(self) -> bool:
        """Whether it has all that a graph is built from."""
        files = (self.model_dir / "tree", self.graph_dir / "phones" / "align_lexicon.int")
        return (self.graph_dir / "HCLr.fst").exists() or all(map(Path.exists, files))

    @property
    def word_boundaries(self) -> Path | None:
        """The word_boundary.int, if there is one."""
        return find_word_boundaries(self.graph_dir)

    def word_timer(self) -> WordTimer:
        return WordTimer(self.graph_dir, self.transitions, self.word_boundaries)

    @property
    def alignments(self) -> Path | None:
        """The folder of the alignments that it was trained on, if they were kept."""
        return self.model_dir if any(self.model_dir.glob("ali.*.gz")) else None

    def _missing(self, path: Path) -> KjuicerError:
        return KjuicerError(
            f"{path}: no such file; this needs it, or else HCLr.fst in {self.graph_dir}"
        )

    @cached_property
    def tying(self) -> Tying:
        path = self.model_dir / "tree"
        if path.exists():
            return Tying(Tree.load(path), self.transitions)
        if self._lookahead is None:
            raise self._missing(path)
        return TyingWithoutTree(self._lookahead.surveyed.tying, self.transitions)

    @cached_property
    def phones(self) -> SymbolTable:
        if self._lookahead is not None:
            return self._lookahead.phones
        for folder in (self.model_dir, self.graph_dir, *sorted(self.model_dir.glob("graph*"))):
            if (folder / "phones.txt").exists():
                return SymbolTable.read(folder / "phones.txt")
        raise KjuicerError(
            f"{self.model_dir}: no phones.txt; copy it from the model's lang directory"
        )

    @cached_property
    def words(self) -> SymbolTable:
        if self._lookahead is not None:
            return self._lookahead.words
        return SymbolTable.read(self.graph_dir / "words.txt")

    @cached_property
    def pronunciations(self) -> Mapping[int, Sequence[Phones]]:
        """Those of each word id. Word 0, if it is there, is the optional silence."""
        if self._lookahead is not None:
            return self._lookahead.pronunciations()
        path = self.graph_dir / "phones" / "align_lexicon.int"
        if not path.exists():
            raise self._missing(path)
        return read_align_lexicon(path)

    @property
    def silence(self) -> int:
        """The phone of a pause between words. Kaldi numbers it first."""
        listed = self.pronunciations.get(0)
        return listed[0][0] if listed else self.transitions.topology.phones[0]

    def entries(self, words: Iterable[int]) -> list[Pronunciation]:
        """The pronunciations of these word ids, each once."""
        known = self.pronunciations
        return [(word, way) for word in dict.fromkeys(words) if word for way in known.get(word, ())]

    @property
    def lexicon_files(self) -> list[Path]:
        """All that `spelled_entries` depends on."""
        names = ("HCLr.fst", "Gr.fst", "phones/align_lexicon.int", "words.txt", "phones.txt")
        files = [self.graph_dir / name for name in names]
        return sorted([*files, self.model_dir / "phones.txt"], key=lambda file: not file.exists())

    def spelled_entries(self) -> list[tuple[str, tuple[str, ...]]]:
        """The lexicon as a dictionary has it, with no marks of position."""
        names = {phone: unmarked(name) for phone, name in self.phones.symbols.items()}
        spellings = self.words.symbols
        return [
            (spellings[word], tuple(names[phone] for phone in phones))
            for word, phones in self.entries(self.pronunciations)
        ]

    def phone_ids(self, pronunciation: str | Sequence[str]) -> Phones:
        """Of a new word's phones, as a dictionary has them."""
        if self._lookahead is not None:
            return self._lookahead.phone_ids(pronunciation)
        return marked_phone_ids(pronunciation, self.phones, self.transitions)

    def phone_loop(self) -> Fst:
        """A graph of any phones and pauses, all as likely. Of each phone, one variant serves."""
        uses = Counter(p for _, phones in self.entries(self.pronunciations) for p in phones)
        commonest = {unmarked(self.phones.symbol(p)): p for p, _ in reversed(uses.most_common())}
        phones = {self.silence, *commonest.values()}
        arcs = [(0, 0, phone, 0, math.log(len(phones))) for phone in sorted(phones)]
        options = replace(usual_options(self.transitions), optimize="none")
        builder = GraphBuilder(Fst.from_arcs(arcs, {0: 0.0}), "P", options, report=logger.debug)
        builder.add_hmms(self.tying, [])
        return builder.fst

    @cached_property
    def _expander(self) -> PhoneExpander:
        return PhoneExpander(self.tying)

    def transcript_graph(self, words: Sequence[int], added: Iterable[Pronunciation] = ()) -> Fst:
        """As `TrainingGraphCompiler.compile`. Words that the system lacks must be in `added`."""
        entries = [*self.entries(words), *added]
        lexicon, _ = self._lexicon(entries, disambiguated=False)
        return self._expander(connect(compose_sorted(lexicon, linear_fst(words))))

    def dynamic_graph(self, entries: Sequence[Pronunciation]) -> Fst:
        """The HCL of these words, as from ``mkgraph --dynamic`` with the model's usual scales."""
        lexicon, marks = self._lexicon(entries, disambiguated=True)
        builder = start_from_lexicon(lexicon, usual_options(self.transitions), quiet=True)
        builder.add_hmms(self.tying, marks)
        return builder.fst

    def _lexicon(self, entries: Sequence[Pronunciation], disambiguated: bool) -> tuple[Fst, range]:
        """L, and the ids of its disambiguation symbols."""
        entries = entries or [(1, (self.silence,))]  # L needs a word, though it is never used.
        names = [str(phone) for phone in range(self.transitions.topology.phones[-1] + 1)]
        spelled = [
            Entry(str(word), tuple(names[phone] for phone in phones))
            for word, phones in dict.fromkeys(entries)
        ]
        marks = range(0)
        silence = Silence(self.silence)
        if disambiguated:
            spelled, last_mark = disambiguate(spelled)
            marks = range(len(names), len(names) + last_mark + 1)
            names += [f"#{mark}" for mark in range(last_mark + 1)]
            silence = Silence(self.silence, disambig=marks[0])
        words = SymbolTable({word: str(word) for word, _ in entries})
        return lexicon_fst(spelled, SymbolTable(names), words, silence), marks


@dataclass(frozen=True)
class PartOfLexicon:
    """Makes the HCL of some of a system's words, and of any new ones."""

    phonetics: Phonetics
    entries: Sequence[Pronunciation]

    def phone_ids(self, pronunciation: str | Sequence[str]) -> Phones:
        return self.phonetics.phone_ids(pronunciation)

    def with_phones(self, words: Iterable[Pronunciation]) -> Fst:
        return self.phonetics.dynamic_graph([*self.entries, *words])


def usual_options(transitions: TransitionModel) -> GraphOptions:
    """A chain model's graph has its self-loops at full scale."""
    return GraphOptions() if transitions.topology.is_hmm else GraphOptions(self_loop_scale=1.0)
