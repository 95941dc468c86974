"""The graph of one transcript, for training and alignment."""

from collections.abc import Sequence

from numpy.typing import NDArray

from kjuicer.errors import UtteranceError
from kjuicer.fst.editing import linear_fst, with_field
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import (
    compose_sorted,
    connect,
    merge_epsilons,
    minimize,
    sort_arcs,
)
from kjuicer.graph.context import compose_context
from kjuicer.graph.hmm import HmmExpander
from kjuicer.graph.lang import Lang
from kjuicer.graph.optional_words import read_optional_words, with_skips
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree

_REPEATED_ARCS = 64  # These graphs are small, so they can spend arcs to have few epsilons.


class TrainingGraphCompiler:
    """Makes graphs from transition-ids to words. Threads may share one.

    They have the costs of pronunciations and silence. Those of transitions change with each pass of
    training, and `add_transition_costs` adds them.
    """

    def __init__(self, lang: Lang, tree: Tree, transitions: TransitionModel) -> None:
        self._lexicon = sort_arcs(lang.lexicon, "olabel")
        self._lang = lang
        self._optional = read_optional_words(lang.directory)
        self._expand = PhoneExpander(Tying(tree, transitions, lang.phones), lang.disambig)

    def compile(self, words: Sequence[int]) -> Fst:
        phones = self._pronounce(linear_fst(words))
        if phones.start < 0:
            lost = [word for word in words if self._pronounce(linear_fst([word])).start < 0]
            names = [self._lang.words.symbols.get(word, str(word)) for word in lost or words]
            raise UtteranceError(f"the lexicon cannot pronounce '{' '.join(names)}'")
        return self._expand(phones)

    def compile_grammar(self, grammar: Fst) -> Fst:
        """For a transcript with alternatives, given as an FST on words."""
        phones = self._pronounce(sort_arcs(grammar))
        if phones.start < 0:
            raise UtteranceError("the lexicon cannot pronounce any path of the grammar")
        return self._expand(phones)

    def _pronounce(self, grammar: Fst) -> Fst:
        return connect(compose_sorted(self._lexicon, with_skips(grammar, self._optional)))


class PhoneExpander:
    """From an FST on phones to one on transition-ids, without the costs of transitions."""

    def __init__(self, tying: Tying, disambig: Sequence[int] = ()) -> None:
        self._tying = tying
        self._disambig = disambig
        self._hmms = HmmExpander(tying.transitions, 0.0, 0.0)

    def __call__(self, phones: Fst) -> Fst:
        tree = self._tying.tree
        fst, windows = compose_context(
            merge_epsilons(phones),
            tree.context_width,
            tree.central_position,
            self._disambig,
            tree.context_free,
        )
        h = self._hmms.h_fst(self._tying.hmms(windows), keep_disambig=False)
        fst = minimize(merge_epsilons(compose_sorted(h, sort_arcs(fst))))
        return self._hmms.add_self_loops(fst, _REPEATED_ARCS)


def add_transition_costs(fst: Fst, costs: NDArray) -> Fst:
    """`costs` is from `kjuicer.graph.hmm.transition_costs`."""
    return with_field(fst, "weight", fst.arcs["weight"] + costs[fst.arcs["ilabel"]])
