"""Numerators for a user's own training loop."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from numpy.typing import ArrayLike

from kjuicer.acoustic.model_dir import noted_subsampling
from kjuicer.errors import KjuicerError, located
from kjuicer.graph.lang import Lang
from kjuicer.graph.training import TrainingGraphCompiler
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.lattice.lattice import Lattice
from kjuicer.train.chain.hmms import SUBSAMPLING, TRANSITIONS, ChainExpander
from kjuicer.train.chain.supervision import Numerator, Supervision
from kjuicer.train.chain.timed_phones import TimedPhones


class ChainNumerators:
    """Makes what `ChainLoss` takes for an utterance: the sequences of pdfs that count as right.

    Args:
        lang_dir: a lang directory, whose topology does not matter.
        model_dir: a chain model's folder, with its tree. ``kjuicer train chain --num-epochs 0``
            makes one that has no network.
        tolerance: frames of features by which a phone may begin earlier, or end later, than in
            an alignment or a lattice.

    Attributes:
        num_pdfs: the scores that a network must give for each frame.
        subsampling: frames of features for each frame of scores.

    Example::

        numerators = kjuicer.ChainNumerators("data/lang", "exp/chain")
        numerator = numerators.of_text("ERASE C Q F SEVEN")
    """

    def __init__(self, lang_dir: str | Path, model_dir: str | Path, *, tolerance: int = 5) -> None:
        if tolerance < 0:
            raise KjuicerError(f"tolerance must be at least 0, not {tolerance}")
        folder = Path(model_dir)
        model = folder / (TRANSITIONS if (folder / TRANSITIONS).exists() else "final.mdl")
        self._lang, self._tolerance = Lang(lang_dir), tolerance
        self._tree, self._transitions = Tree.load(folder / "tree"), TransitionModel.load(model)
        with located(model):
            self._expander = ChainExpander(Tying(self._tree, self._transitions))
        self._aligner_models: dict[Path, TransitionModel] = {}
        self.num_pdfs = self._transitions.num_pdfs
        self.subsampling = noted_subsampling(folder) or SUBSAMPLING

    @cached_property
    def _compiler(self) -> TrainingGraphCompiler:
        return TrainingGraphCompiler(self._lang, self._tree, self._transitions)

    def of_text(self, text: str | Sequence[str]) -> Numerator:
        """Any way to say the words of `text`, at any times. Unknown ones are the lang's `oov`."""
        words = self._lang.word_ids(text.split() if isinstance(text, str) else text)
        return Numerator.of_graph(self._compiler.compile(words), self._transitions)

    def of_alignment(self, alignment: ArrayLike, model: str | Path) -> Numerator:
        """The phones of an `alignment`, in the transition-ids of `model`, a GMM's final.mdl."""
        return self._timed(TimedPhones.of_alignment(alignment, self._aligner_model(Path(model))))

    def of_lattice(self, lattice: Lattice, model: str | Path) -> Numerator:
        """The phones of any path of a `lattice` that was made with `model`, a GMM's final.mdl."""
        return self._timed(TimedPhones.of_lattice(lattice, self._aligner_model(Path(model))))

    def _aligner_model(self, path: Path) -> TransitionModel:
        if path not in self._aligner_models:
            self._aligner_models[path] = TransitionModel.load(path)
        return self._aligner_models[path]

    def _timed(self, phones: TimedPhones) -> Numerator:
        count, tolerances = -(-phones.num_frames // self.subsampling), (self._tolerance,) * 2
        supervision = Supervision.of_phones(phones, self._expander)
        return supervision.numerator(0, count, self.subsampling, tolerances)
