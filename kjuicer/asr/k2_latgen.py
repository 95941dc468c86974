"""The loop over utterances, for the k2 engine."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from kjuicer.asr.loop import Decoded, LatticeGenerator, Scored
from kjuicer.errors import UtteranceError, located
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.symbols import SymbolTable
from kjuicer.jobs.threads import ordered_map
from kjuicer.k2.decoder import Found, K2Decoder
from kjuicer.k2.graph import read_graph, searchable
from kjuicer.k2.library import import_k2
from kjuicer.lm.files import load_grammar
from kjuicer.log import logging_about


def load_k2_decoder(
    graph: Path,
    transitions: TransitionModel | None,
    words: SymbolTable,
    settings: Any,
    lm: str | None = None,
) -> K2Decoder:
    import_k2()
    fst, pdfs = read_graph(graph, transitions)
    with located(graph):
        fsa = searchable(fst, pdfs)
    return K2Decoder(
        fsa,
        settings.search,
        lm=load_grammar(Path(lm), words) if lm else None,
        device=settings.decode.device,
        batch_frames=settings.engine.batch_frames,
    )


class K2LatticeGenerator(LatticeGenerator):
    def __init__(self, decoder: K2Decoder, words: SymbolTable, num_threads: int = 1) -> None:
        super().__init__(None, decoder.options, words, num_threads)  # type: ignore[arg-type]
        self._decoder = decoder

    def _results(self, utterances: Iterable[Scored]) -> Iterator[Decoded | UtteranceError]:
        batches = self._decoder._batches(utterances)
        for results in ordered_map(self._decode_batch, batches, self._num_threads):
            yield from results

    def _decode_batch(self, batch: list) -> list[Decoded | UtteranceError]:
        found = self._decoder._search_batch(batch)
        return [self._finish(name, one) for (name, _), one in zip(batch, found, strict=True)]

    def _finish(self, utterance: str, found: Found | UtteranceError) -> Decoded | UtteranceError:
        try:
            with located(utterance), logging_about(utterance):
                lattice, reached_final = self._decoder._finish(found)
                best = lattice.best_path(self._options.acoustic_scale)
        except UtteranceError as error:
            return error
        return Decoded(utterance, lattice, best, reached_final)
