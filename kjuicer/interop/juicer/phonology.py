"""P: the transducer from the phones that are heard to the phones of the lexicon.

A user writes only the rules. Here P gains what it needs in a graph: the lexicon's disambiguation
symbols, new ones for the homophones that it makes, and the phones' word-position marks.
"""

from collections.abc import Collection, Sequence

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import ArcList, final_weights
from kjuicer.fst.fst import Fst
from kjuicer.fst.networks import Network
from kjuicer.fst.operations import compose
from kjuicer.graph.phones import unmarked
from kjuicer.io.symbols import SymbolTable
from kjuicer.log import logger

OTHER = "<other>"  # Each phone of the lexicon that no arc of P outputs.
BOUNDARY = "<wb>"  # It follows each word, and each pause between words.
_ENDS = _WORD_END, _PAUSE_END = "#P.word", "#P.pause"


def disambig_ids(table: SymbolTable) -> list[int]:
    return [number for number, symbol in table.symbols.items() if symbol.startswith("#")]


def passing(fst: Fst, inputs: Sequence[int], outputs: Sequence[int]) -> Fst:
    """Add loops for disambiguation symbols, which pass at the start and right after an output."""
    states = np.union1d(fst.start, fst.arcs["next"][fst.arcs["olabel"] != 0])
    arcs = ArcList()
    arcs.add_fst(fst)
    arcs.add(states[:, None], states[:, None], inputs, outputs)
    return arcs.fst(final_weights(fst), fst.start)


def phonology_fst(
    rules: Network, table: SymbolTable, spelled: Collection[str], heard: Collection[str]
) -> tuple[Fst, SymbolTable]:
    """P, ready to be composed with LG, and `table` with its new symbols.

    `spelled` is the phones that the lexicon uses, and `heard` those that have models. If the
    lexicon marks word positions and the rules do not, they apply to the bare phones, and the marks
    are put back on their result.
    """
    named = {*rules.symbols("ilabel"), *rules.symbols("olabel")}
    strips = _has_marks(spelled) and not _has_marks(named)
    if BOUNDARY in named and not strips:
        raise KjuicerError(
            f"{rules.place(BOUNDARY)}: {BOUNDARY} needs a lang directory with position-dependent "
            "phones, and rules with no marks such as _B"
        )
    sources = {unmarked(phone) for phone in spelled} if strips else set(spelled)
    targets = {unmarked(phone) for phone in heard} if strips else set(heard)
    others = sorted(sources - set(rules.symbols("olabel")))
    _check_rules(rules, sources, targets, others)

    passed = disambig_ids(table)
    table = table.extended([*sorted(named | sources | targets), *_ENDS * strips])
    ends = [table.id(end) for end in _ENDS] if strips else []
    fst = rules.numbered(table, table)
    for name, labels in ((OTHER, [table.id(phone) for phone in others]), (BOUNDARY, ends)):
        if name in named:
            fst = _expanded(fst, table.id(name), labels, rules.place(name), name)
    if BOUNDARY not in named:
        fst = _with_loops(fst, ends)
    fst, table = _deterministic(passing(fst, passed, passed), table)
    if strips:
        fst = compose(compose(_marking(table, heard), fst), _unmarking(table, spelled, passed))
    return fst, table


def _has_marks(phones: Collection[str]) -> bool:
    return any(unmarked(phone) != phone for phone in phones)


def _check_rules(rules: Network, spelled: set[str], heard: set[str], others: list[str]) -> None:
    for phone in [*rules.symbols("ilabel"), *rules.symbols("olabel")]:
        if phone.startswith("#"):
            raise KjuicerError(f"{rules.place(phone)}: '{phone}' passes by itself; leave it out")
    for phone in rules.symbols("ilabel"):
        if phone not in heard and phone not in (OTHER, BOUNDARY):
            raise KjuicerError(
                f"{rules.place(phone)}: the phone '{phone}' has no model; "
                "an arc's input is what is heard, and its output is what the lexicon has"
            )
    for phone in rules.symbols("olabel"):
        if phone not in spelled | heard and phone not in (OTHER, BOUNDARY):
            logger.warning("%s: no word has the phone '%s'", rules.place(phone), phone)
    if OTHER in rules.symbols("olabel"):
        if lacking := [phone for phone in others if phone not in heard]:
            raise KjuicerError(
                f"{rules.place(OTHER)}: the lexicon's phone '{lacking[0]}' has no model; "
                "add an arc that outputs it"
            )
    elif others:
        logger.warning(
            "%s: no arc outputs %s, so no path with one is kept; an arc %s %s passes them",
            *(rules.path, " ".join(others[:10]) + " ..." * (len(others) > 10), OTHER, OTHER),
        )


def _expanded(fst: Fst, label: int, labels: list[int], place: str, name: str) -> Fst:
    """Each arc with `label` on both sides becomes one for each of `labels`."""
    chosen = fst.arcs["ilabel"] == label
    if np.any(chosen != (fst.arcs["olabel"] == label)):
        raise KjuicerError(f"{place}: {name} must be both the input and the output of its arcs")
    arcs, kept, wild = ArcList(fst.num_states), fst.arcs[~chosen], fst.arcs[chosen, None]
    arcs.add(fst.sources[~chosen], kept["next"], kept["ilabel"], kept["olabel"], kept["weight"])
    arcs.add(fst.sources[chosen, None], wild["next"], labels, labels, wild["weight"])
    return arcs.fst(final_weights(fst), fst.start)


def _with_loops(fst: Fst, labels: list[int]) -> Fst:
    arcs, states = ArcList(), np.arange(fst.num_states)[:, None]
    arcs.add_fst(fst)
    arcs.add(states, states, labels, labels)
    return arcs.fst(final_weights(fst), fst.start)


def _deterministic(fst: Fst, table: SymbolTable) -> tuple[Fst, SymbolTable]:
    """Put a disambiguation symbol before each arc whose input does not tell it from its state's
    others. Then two words that the rules make sound alike still have different inputs.
    """
    changes = fst.arcs["ilabel"] != fst.arcs["olabel"]
    order = np.lexsort((changes, fst.arcs["ilabel"], fst.sources))
    sources, old = fst.sources[order], fst.arcs[order]
    unclear = old["ilabel"] == 0
    unclear[1:] |= (sources[1:] == sources[:-1]) & (old["ilabel"][1:] == old["ilabel"][:-1])
    kept, marked, starts = old[~unclear], old[unclear], sources[unclear]
    ranks = np.arange(len(starts)) - np.searchsorted(starts, starts)
    names = [f"#P.{rank}" for rank in range(ranks.max(initial=-1) + 1)]
    table = table.extended(names)
    marks = np.array([table.id(name) for name in names], np.int32)[ranks]

    arcs, sounds = ArcList(fst.num_states), marked["ilabel"] != 0
    arcs.add(sources[~unclear], kept["next"], kept["ilabel"], kept["olabel"], kept["weight"])
    middles = marked["next"].copy()
    middles[sounds] = arcs.add_states(int(sounds.sum())) + np.arange(sounds.sum())
    arcs.add(starts, middles, marks, marked["olabel"], marked["weight"])
    arcs.add(middles[sounds], marked["next"][sounds], marked["ilabel"][sounds])
    return arcs.fst(final_weights(fst), fst.start), table


def _unmarking(table: SymbolTable, phones: Collection[str], passed: list[int]) -> Fst:
    """From bare phones and the symbols that end words and pauses, to marked phones."""
    free, word_ends, pause_ends = range(3)
    after = {"_B": free, "_I": free, "_E": word_ends, "_S": word_ends}
    arcs = ArcList(3)
    for phone in sorted(phones):
        arcs.add(
            free, after.get(phone[-2:], pause_ends), table.id(unmarked(phone)), table.id(phone)
        )
    arcs.add([word_ends, pause_ends], free, [table.id(end) for end in _ENDS])
    arcs.add(free, free, passed, passed)
    return arcs.fst({free: 0.0})


def _marking(table: SymbolTable, phones: Collection[str]) -> Fst:
    """The other way. A word keeps at least one phone, and the symbols that end it stay."""
    between, inside, word_ends, pause_ends = range(4)
    moves = {
        "_B": (between, inside),
        "_I": (inside, inside),
        "_E": (inside, word_ends),
        "_S": (between, word_ends),
    }
    arcs = ArcList(4)
    for phone in sorted(phones):
        source, target = moves.get(phone[-2:], (between, pause_ends))
        arcs.add(source, target, table.id(phone), table.id(unmarked(phone)))
    word, pause = table.id(_WORD_END), table.id(_PAUSE_END)
    arcs.add([word_ends, pause_ends, between], between, *[[word, pause, pause]] * 2)
    passed = [label for label in disambig_ids(table) if label not in (word, pause)]
    return _with_loops(arcs.fst({between: 0.0}), passed)
