"""Opening a graph directory with the language models that a command line names."""

import re
from dataclasses import dataclass
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.text import read_lines
from kjuicer.options import Options, option
from kjuicer.search.graph import DecodingGraph, load_graph


@dataclass(frozen=True, kw_only=True)
class LmOptions(Options):
    lm: str | None = option(
        None, "An LM to compose during search: ARPA, G.fst, G.carpa, or a file from compile-lm."
    )
    old_lm: str | None = option(None, "With --lm and a static graph: the LM that is in the graph.")
    look_ahead: str = option(
        "full",
        "What steers the search for a word when the LM is on the fly. unigram ignores the words "
        "before it, which is faster, but on hard speech needs a wider beam.",
        choices=("full", "unigram"),
    )
    boost: str | None = option(
        None, "A file of words or phrases to favour, one a line; a bonus such as 2.0 may follow."
    )
    boost_bonus: float = option(
        3.0, "The bonus where --boost gives none. 2.3 is ten times as likely."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.old_lm and not self.lm:
            raise KjuicerError("--old-lm needs --lm, the model to put in its place")

    @property
    def files(self) -> list[Path]:
        return [Path(name) for name in (self.lm, self.old_lm, self.boost) if name]


def read_boosts(path: Path, default: float) -> dict[str, float]:
    """A last field with a decimal point is the bonus, since a whole number may be a word."""
    bonuses: dict[str, float] = {}
    for line in read_lines(path):
        *words, last = line.text.split()
        has_bonus = bool(words) and re.fullmatch(r"[-+]?[0-9]*\.[0-9]+", last) is not None
        phrase = " ".join(words if has_bonus else [*words, last])
        if phrase in bonuses:
            raise line.error(f"'{phrase}' is listed twice; remove one")
        bonuses[phrase] = float(last) if has_bonus else default
    return bonuses


def open_graph(directory: Path, transitions: TransitionModel, options: LmOptions) -> DecodingGraph:
    if not directory.is_dir():
        raise KjuicerError(f"{directory}: no such graph directory")
    graph = load_graph(directory, transitions, bool(options.lm) and not options.old_lm)
    return with_options(graph, options)


def with_options(graph: DecodingGraph, options: LmOptions) -> DecodingGraph:
    """The graph with the LMs and the boosts, ready for search."""
    if options.lm:
        graph = graph.with_lm(Path(options.lm), Path(options.old_lm) if options.old_lm else None)
    if options.look_ahead == "unigram":
        graph = DecodingGraph.of(graph.composition.by_unigrams())
    if options.boost:
        graph = graph.with_boosts(read_boosts(Path(options.boost), options.boost_bonus))
    return graph
