"""Transcripts as graphs, and alignments as timed words and phones."""

from collections.abc import Sequence
from functools import cached_property

from numpy.typing import NDArray

from kjuicer.fst.fst import Fst
from kjuicer.graph.lang import Lang
from kjuicer.graph.training import TrainingGraphCompiler
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.words import Word, word_in_frames
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.word_times import WordTimer


class Transcripts:
    """A word that the lexicon lacks is aligned as the unknown word. Threads may share one."""

    def __init__(self, lang: Lang, tree: Tree, transitions: TransitionModel) -> None:
        self.lang, self._tree, self._transitions = lang, tree, transitions
        self._timer = WordTimer(lang.directory, transitions)

    @cached_property
    def _compiler(self) -> TrainingGraphCompiler:
        return TrainingGraphCompiler(self.lang, self._tree, self._transitions)

    @property
    def optional_silence(self) -> list[int]:
        return [self.lang.optional_silence]

    def unknown(self, text: Sequence[str]) -> list[str]:
        return [word for word in dict.fromkeys(text) if word not in self.lang.words]

    def graph(self, text: Sequence[str]) -> Fst:
        """From transition-ids to word ids, without the costs of transitions."""
        return self._compiler.compile(self.lang.word_ids(text))

    def words(self, text: Sequence[str], alignment: NDArray, frame_shift: float) -> list[Word]:
        spans = self._timer.frames(Hypothesis(self.lang.word_ids(text), alignment, 0.0, 0.0))
        return [
            word_in_frames(word, first, end, frame_shift)
            for word, (first, end) in zip(text, spans, strict=True)
            if end > first  # A word such as HTK's sp may take no frame.
        ]

    def phones(self, alignment: NDArray, frame_shift: float) -> list[Word]:
        return [
            word_in_frames(self.lang.phones.symbol(phone), first, first + length, frame_shift)
            for phone, first, length in self._transitions.split_to_phones(alignment)
        ]
