"""Building graphs with k2's operations."""

from kjuicer.fst.fst import Fst
from kjuicer.k2.convert import fst_from_k2, fst_to_k2
from kjuicer.k2.library import import_k2


def compose(left: Fst, right: Fst) -> Fst:
    k2 = import_k2()
    first, second = fst_to_k2(left), k2.arc_sort(fst_to_k2(right))
    if not (first.num_arcs and second.num_arcs):
        return fst_from_k2(k2.Fsa.from_str(""))
    return fst_from_k2(k2.connect(k2.compose(first, second)))


def determinize(fst: Fst) -> Fst:
    """Remove input epsilons and determinize, in the tropical semiring.

    k2 keeps the words of the best path alone, so the input needs its disambiguation symbols.
    """
    k2 = import_k2()
    fsa = k2.connect(k2.remove_epsilon(fst_to_k2(fst)))
    pushing = k2.DeterminizeWeightPushingType.kLogWeightPushing
    return fst_from_k2(k2.connect(k2.determinize(k2.arc_sort(fsa), pushing)))
