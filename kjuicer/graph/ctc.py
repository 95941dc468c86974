"""The CTC topology: an H from a network's tokens to the phones of a lang directory.

It is described by an ordinary transition model, in which each phone has one state whose pdf is its
token. Blanks are two more phones, one inside words and one between them. So the lattices work with
every tool that takes a final.mdl, word alignment included.
"""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import ARC, Fst
from kjuicer.graph.lang import Lang
from kjuicer.graph.phones import POSITIONS
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.tokens import writing

BLANKS = ("<blk>", "<blank>", "<pad>", "<eps>")
_ONE_STATE = (HmmState(0, 0, ((0, 0.5), (1, 0.5))), HmmState())
_DISAMBIGUATION = re.compile(r"#[0-9]+")


class CtcTopology:
    """Attributes: `transitions`, whose pdfs are the ids of tokens.txt."""

    def __init__(self, lang: Lang, tokens: Path) -> None:
        if not (lang.directory / "phones" / "word_boundary.int").exists():
            raise KjuicerError(
                f"{lang.directory}: a CTC graph needs position-dependent phones, for word times; "
                "run prepare-lang without --position-dependent-phones false"
            )
        self._lang, table = lang, SymbolTable.read(tokens)
        self._tokens_path, blank = tokens, _blank(table)
        last = max(i for i, name in table.symbols.items() if not _DISAMBIGUATION.fullmatch(name))
        # The third phone is in no graph. It makes the model as wide as the network.
        extras = [("<blk>", blank), ("<blk>_I", blank), ("<last-token>", last)]
        first = max(lang.phones.symbols) + 1
        self._names = lang.phones.symbols | {first + i: name for i, (name, _) in enumerate(extras)}
        token_of = _token_of_phone(lang, table, blank)
        token_of |= {first + i: token for i, (_, token) in enumerate(extras)}
        self._phones, self._tokens = np.array(sorted(token_of.items())).T
        tuples = np.stack([self._phones, 0 * self._phones, self._tokens, self._tokens], axis=1)
        topology = Topology((_ONE_STATE,), dict.fromkeys(token_of, 0))
        self.transitions = TransitionModel(topology, tuples)

    def _position(self, phone: int) -> str:
        return POSITIONS.get(self._names[phone][-2:], "nonword")

    def fst(self, block: int = 256) -> Fst:
        """H, with its self-loops. A token repeats only after a blank, and no arc has a cost.

        State r + 1 follows the phone in row r of the model. A state has arcs for the tokens of
        its own `block` and reaches the other blocks by epsilons, so that H does not grow with the
        square of the number of tokens.
        """
        positions = [self._position(phone) for phone in self._phones]
        goes_on = np.isin(positions, ["begin", "internal"])
        continues = np.isin(positions, ["internal", "end"])
        rows, blank = np.arange(len(positions) - 3), len(positions) - 3
        blocks = self._tokens[rows] // block
        every = np.arange(blank + 2)
        parts = [self._arcs(every + 1, every, self.transitions.first_id[every], 0)]
        parts.append(self._entering(rows + 1, blank + goes_on[rows]))
        parts.append(self._entering(np.array([0]), np.array([blank])))
        num_states = blank + 3
        for inside in (False, True):
            before = rows[goes_on[rows] == inside]
            for number in np.unique(blocks):
                after = rows[(continues[rows] == inside) & (blocks == number)]
                near, far = before[blocks[before] == number], before[blocks[before] != number]
                i, j = np.nonzero(self._tokens[near, None] != self._tokens[after])
                parts.append(self._entering(near[i] + 1, after[j]))
                free = [blank + inside + 1] + [0] * (not inside) + [num_states] * bool(len(far))
                parts.append(self._entering(np.repeat(free, len(after)), np.tile(after, len(free))))
                if len(far):
                    parts.append(self._arcs(far + 1, np.full(len(far), num_states - 1), 0, 0))
                    num_states += 1
        finals = np.full(num_states, np.inf)
        finals[[0, *(every[~goes_on[every]] + 1)]] = 0
        sources, arcs = map(np.concatenate, zip(*parts, strict=True))
        return Fst.from_arrays(0, finals, sources, arcs)

    def _entering(self, sources: NDArray, rows: NDArray) -> tuple[NDArray, NDArray]:
        """The arcs of a phone's first frame. Blanks have no output."""
        outputs = np.where(rows < len(self._phones) - 3, self._phones[rows], 0)
        return self._arcs(sources, rows, self.transitions.first_id[rows] + 1, outputs)

    @staticmethod
    def _arcs(
        sources: NDArray, rows: NDArray, inputs: NDArray | int, outputs: NDArray | int
    ) -> tuple[NDArray, NDArray]:
        arcs = np.zeros(len(sources), ARC)
        arcs["ilabel"], arcs["olabel"], arcs["next"] = inputs, outputs, rows + 1
        return sources.astype(np.int64), arcs

    def write(self, graph_dir: Path) -> None:
        """Add final.mdl and tokens.txt to a graph directory, and the blanks to its phones."""
        with writing(graph_dir / "final.mdl", binary=True) as writer:
            self.transitions.write(writer)
        if (graph_dir / "tokens.txt").resolve() != self._tokens_path.resolve():
            copy_file(self._tokens_path, graph_dir / "tokens.txt")
        SymbolTable(self._names).write(graph_dir / "phones.txt")
        (graph_dir / "phones").mkdir(exist_ok=True)
        for suffix, spell in (("int", str), ("txt", self._names.get)):
            lines = (f"{spell(p)} {self._position(p)}\n" for p in self._phones.tolist())
            write_text(graph_dir / "phones" / f"word_boundary.{suffix}", "".join(lines))


def _blank(tokens: SymbolTable) -> int:
    for name in BLANKS:
        if name in tokens:
            return tokens.id(name)
    raise KjuicerError(f"{tokens.name}: no token is the blank; name it {' or '.join(BLANKS[:2])}")


def _token_of_phone(lang: Lang, tokens: SymbolTable, blank: int) -> dict[int, int]:
    """A silence phone that is no token is left out, and with it the paths that need it."""
    found, missing, speech = {}, set(), set(lang.nonsilence)
    for phone in lang.silence + lang.nonsilence:
        name = lang.phones.symbol(phone)
        name = name[:-2] if name[-2:] in POSITIONS else name
        token = tokens.get(name)
        if token is not None and token != blank:
            found[phone] = token
        elif phone in speech:
            missing.add(name)
    if missing:
        raise KjuicerError(
            f"{tokens.name} lacks {len(missing)} of the phones of {lang.directory}, such as "
            f"{', '.join(sorted(missing)[:5])}; spell the lexicon in the network's tokens"
        )
    return found
