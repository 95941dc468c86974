"""HCL, the graph that is composed with a language model during search, and adding words to it."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.editing import ArcList, final_weights
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect
from kjuicer.graph.build import Engine, GraphBuilder
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.phones import mark_positions
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.atomic import write_text
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_lines
from kjuicer.log import logger
from kjuicer.options import with_settings

VERSION = 1
SIDE_FILES = ("dynamic.json", "lexicon.fst", "H.fst", "tree")
_RECORDED = ("transition_scale", "self_loop_scale", "optimize")


def start_from_lexicon(
    lexicon: Fst, options: GraphOptions, engine: Engine | None = None, quiet: bool = False
) -> GraphBuilder:
    """A builder whose FST is L as a tree, with each word's label where the word is certain."""
    builder = GraphBuilder(lexicon, "L", options, engine, logger.debug if quiet else logger.info)
    if options.optimize != "none":
        builder.determinize()
        builder.minimize()
    return builder


def write_side_files(
    directory: Path, lexicon: Fst, hmms: Tree | Fst, options: GraphOptions
) -> None:
    """What `DynamicLexicon` needs. `hmms` is the tree, or else an H for `add_topology`."""
    write_fst(directory / "lexicon.fst", lexicon, "const")
    if isinstance(hmms, Tree):
        hmms.save(directory / "tree")
    else:
        write_fst(directory / "H.fst", hmms, "const")
    settings = {"version": VERSION} | {name: getattr(options, name) for name in _RECORDED}
    write_text(directory / "dynamic.json", json.dumps(settings, indent=2) + "\n")


class DynamicLexicon:
    """Makes the HCL of a graph directory again, with more words.

    The new words join the tree like any other, with their full cross-word contexts.
    """

    def __init__(self, directory: str | Path, transitions: TransitionModel) -> None:
        self._lang, self._transitions = Lang(directory), transitions
        self._options = _read_settings(Path(directory) / "dynamic.json")

    @cached_property
    def _lexicon(self) -> Fst:
        return read_fst(self._lang.directory / "lexicon.fst")

    @cached_property
    def _tying(self) -> Tying:
        tree = Tree.load(self._lang.directory / "tree")
        return Tying(tree, self._transitions, self._lang.phones)

    def with_words(self, words: Iterable[tuple[int, str | Sequence[str]]]) -> Fst:
        """HCL with these (word id, pronunciation) pairs too. Earlier calls leave no trace.

        A pronunciation has the dictionary's phones, such as ``"K AE T"``, with no position marks.
        """
        return self.with_phones((word, self.phone_ids(phones)) for word, phones in words)

    def with_phones(self, words: Iterable[tuple[int, tuple[int, ...]]]) -> Fst:
        """`with_words` for pronunciations that `phone_ids` has read."""
        entries = dict.fromkeys(words)
        if any(not 0 < word < 2**31 for word, _ in entries):
            raise KjuicerError("the id of a word must be above 0")
        first_mark = max(self._lang.phones.symbols) + 1
        marks = range(first_mark, first_mark + len(entries))
        lexicon = _with_entries(self._lexicon, list(entries), first_mark)
        builder = start_from_lexicon(lexicon, self._options, quiet=True)
        disambig, topology = [*self._lang.disambig, *marks], self._lang.directory / "H.fst"
        if topology.exists():
            builder.add_topology(read_fst(topology), disambig)
        else:
            builder.add_hmms(self._tying, disambig)
        return builder.fst

    def phone_ids(self, pronunciation: str | Sequence[str]) -> tuple[int, ...]:
        return marked_phone_ids(pronunciation, self._lang.phones, self._transitions)


def marked_phone_ids(
    pronunciation: str | Sequence[str], table: SymbolTable, transitions: TransitionModel
) -> tuple[int, ...]:
    """Of a word's phones as the dictionary spells them, with no marks of position."""
    names = pronunciation.split() if isinstance(pronunciation, str) else list(pronunciation)
    if not names:
        raise KjuicerError("a new word needs a pronunciation of at least one phone")
    known = transitions.topology.entry_of_phone
    is_marked = any(name + "_S" in table for name in names)
    ids = [table.get(name) or 0 for name in (mark_positions(names) if is_marked else names)]
    for name, number in zip(names, ids, strict=True):
        if number not in known:
            raise KjuicerError(
                f"phone '{name}' of '{' '.join(names)}' is not in {table.name}; "
                "use the phones of the dictionary, with no position marks"
            )
    return tuple(ids)


def _with_entries(
    lexicon: Fst, entries: Sequence[tuple[int, tuple[int, ...]]], first_mark: int
) -> Fst:
    """Each ends with a disambiguation symbol, at the start state, where silence is optional."""
    arcs = ArcList()
    arcs.add_fst(lexicon)
    word_starts = np.unique(lexicon.sources[lexicon.arcs["olabel"] != 0])
    homophones: Counter[tuple[int, ...]] = Counter()
    for word, phones in entries:
        states = arcs.add_states(len(phones)) + np.arange(len(phones))
        arcs.add(word_starts, states[0], phones[0], word)
        labels = [*phones[1:], first_mark + homophones[phones]]
        arcs.add(states, [*states[1:], lexicon.start], labels)
        homophones[phones] += 1
    return connect(arcs.fst(final_weights(lexicon), lexicon.start))


def _read_settings(path: Path) -> GraphOptions:
    if not path.is_file():
        raise KjuicerError(f"{path.parent}: words can be added only after mkgraph --dynamic")
    try:
        settings = json.loads(" ".join(line.text for line in read_lines(path)))
        version = settings["version"]
        values = {name: str(settings[name]) for name in _RECORDED} if version == VERSION else {}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise KjuicerError(f"{path}: the file is corrupt; run mkgraph --dynamic again") from None
    if version != VERSION:
        raise KjuicerError(f"{path}: version {version} is from a newer kjuicer; upgrade")
    with located(path):
        return with_settings(GraphOptions(), values)
