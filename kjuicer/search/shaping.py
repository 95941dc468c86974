"""Kaldi's other ways to determinize a search's lattices, for any engine."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.files import converted
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.minimize import minimized
from kjuicer.lattice.phone_determinize import determinized_on_phones
from kjuicer.options import Options, option
from kjuicer.search.engine import Batch, Engine, Found, Scored
from kjuicer.search.options import SearchOptions


@dataclass(frozen=True, kw_only=True)
class LatticeShape(Options):
    """As in Kaldi, these apply unless --determinize-lattice is false."""

    word_determinize: bool = option(
        True, "Keep each word sequence once. If false, keep each of its pronunciations."
    )
    phone_determinize: bool = option(
        True, "If false too, keep all alignments. It matters only with --word-determinize=false."
    )
    minimize: bool = option(False, "Minimize the lattices that are determinized on words.")


def shaped_engine(
    make_engine: Callable[[SearchOptions], Engine[Found]],
    search: SearchOptions,
    shape: LatticeShape,
    model: TransitionModel,
) -> Engine[Found]:
    """The engine that `make_engine` gives for the options `search`, with lattices of `shape`."""
    scale = search.acoustic_scale
    if not search.determinize_lattice or (shape.word_determinize and not shape.minimize):
        return make_engine(search)
    if shape.word_determinize:
        return _Changing(make_engine(search), lambda found: minimized(found, scale, search.delta))

    def change(raw: Lattice) -> Lattice:
        if not shape.phone_determinize:
            return converted(raw, compact=True)
        beam = search.lattice_beam
        return determinized_on_phones(raw, model, beam, scale, search.max_mem, search.delta)

    return _Changing(make_engine(replace(search, determinize_lattice=False)), change)


@dataclass(frozen=True)
class _Changing:
    engine: Engine[Found]
    change: Callable[[Lattice], Lattice]

    def batches(self, utterances: Iterable[Scored]) -> Iterator[Batch]:
        return self.engine.batches(utterances)

    def start(self, batch: Batch) -> Sequence[Any]:
        return self.engine.start(batch)

    def finish(self, started: Any) -> Found:
        found = self.engine.finish(started)
        return found._replace(lattice=self.change(found.lattice))
