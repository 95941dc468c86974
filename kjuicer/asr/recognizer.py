"""From a model directory to words, times and a lattice."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from torch import nn

from kjuicer.acoustic.hybrid_model import NetworkModel
from kjuicer.acoustic.kinds import load_model
from kjuicer.acoustic.model import AcousticModel
from kjuicer.acoustic.model_dir import read_subsampling
from kjuicer.data.corpus import Corpus
from kjuicer.data.second_stream import joined, read_second_stream
from kjuicer.errors import UtteranceError, located
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.word_times import WordTimer
from kjuicer.log import logger
from kjuicer.search.decoder import Decoder
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.graph_dir import LmOptions, open_graph
from kjuicer.search.options import GMM_STEP_DEFAULTS


@dataclass(frozen=True)
class Word:
    """A word, with its start and end in seconds."""

    text: str
    start: float
    end: float


@dataclass(frozen=True)
class Result:
    """The best path's words, and the lattice."""

    words: list[Word]
    lattice: Lattice

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


class Recognizer:
    """A Kaldi system: its feature pipeline, acoustic model and graph. Threads may share one.

    Attributes:
        graph: may be replaced between utterances, as by ``graph.with_lm(...)``.
        options: the `SearchOptions`, which may be replaced too.
    """

    def __init__(
        self,
        model_dir: str | Path,
        graph_dir: str | Path | None = None,
        *,
        lm: str | Path | None = None,
        old_lm: str | Path | None = None,
        network: nn.Module | None = None,
        device: str = "cpu",
        **search: Any,
    ) -> None:
        """`graph_dir` defaults to MODEL_DIR/graph, and `device` is where torch scores frames.

        `lm` and `old_lm` are as for `DecodingGraph.with_lm`. A `network`, such as a `Hybrid`,
        scores the frames in place of the model in final.mdl. A SAT system is used unadapted, with
        its final.alimdl. Other keywords set fields of `SearchOptions`, whose defaults here are
        those of Kaldi's decode script for this kind of model.
        """
        self._model_dir = model_dir = Path(model_dir)
        graph_dir = model_dir / "graph" if graph_dir is None else Path(graph_dir)
        self._model = _open_model(model_dir, graph_dir, network, device)
        self.options = replace(GMM_STEP_DEFAULTS, **self._model.search_defaults | search)
        self._pipeline = self._model.pipeline(model_dir)
        models = LmOptions(lm=str(lm) if lm else None, old_lm=str(old_lm) if old_lm else None)
        self.graph: DecodingGraph = open_graph(graph_dir, self._model.transitions, models)
        self._timer = WordTimer(graph_dir, self._model.transitions)
        self._per_thread = threading.local()

    def _decoder(self) -> Decoder:
        """A decoder is kept, since it keeps its buffers and what it has looked up in the LM."""
        decoder: Decoder | None = getattr(self._per_thread, "decoder", None)
        if decoder is None or decoder.graph is not self.graph or decoder.options != self.options:
            decoder = self._per_thread.decoder = Decoder(self.graph, self.options)
        return decoder

    def recognize(
        self,
        features: NDArray,
        *,
        cmvn: NDArray | None = None,
        frame_shift: float = 0.01,
        second_stream: NDArray | None = None,
    ) -> Result:
        """Decode [frames, dim] features as feats.scp has them, before CMVN and deltas.

        `cmvn` is the speaker's statistics, as in cmvn.scp. Without it, the utterance's own apply.
        `second_stream` is for a buried Markov model that was trained with one.
        """
        features = self._pipeline(features, cmvn)
        if second_stream is not None:
            features = joined(features, second_stream, self._model.second_dim)
        decoder = self._decoder()
        decoder.begin()
        for scores in self._model.scores(features):
            decoder.advance(scores)
        lattice = decoder.finish()
        best = lattice.best_path(decoder.options.acoustic_scale)
        spans = self._timer.frames(best, decoder.graph._added_phones)
        shift = frame_shift * self._model.subsampling
        words = [
            Word(decoder.graph.word(word), round(first * shift, 6), round(end * shift, 6))
            for word, (first, end) in zip(best.words, spans, strict=True)
        ]
        return Result(words, lattice)

    def recognize_corpus(self, data: str | Path) -> Iterator[tuple[str, Result]]:
        """Decode a data directory or a Lhotse manifest. A bad utterance is logged and skipped."""
        corpus = Corpus(data, self._model_dir)
        for utterance in corpus.split(1)[0]:
            try:
                with located(utterance):
                    result = self._recognize_in(corpus, utterance)
            except UtteranceError as error:
                logger.warning("%s", error)
            else:
                yield utterance, result

    def _recognize_in(self, corpus: Corpus, utterance: str) -> Result:
        needs_cmvn = self._pipeline.cmvn.norm_means
        return self.recognize(
            corpus.features(utterance),
            cmvn=corpus.cmvn(corpus.speaker_of[utterance]) if needs_cmvn else None,
            frame_shift=corpus.frame_shift,
            second_stream=read_second_stream(corpus, utterance) if self._model.second_dim else None,
        )


def _open_model(
    directory: Path, graph_dir: Path, network: nn.Module | None, device: str
) -> AcousticModel:
    subsampling = read_subsampling(directory)
    if network is not None:
        holder = graph_dir if (graph_dir / "tokens.txt").exists() else directory  # A CTC graph.
        return NetworkModel.of(holder / "final.mdl", network, device, subsampling)
    unadapted = directory / "final.alimdl"
    return load_model(
        unadapted if unadapted.exists() else directory / "final.mdl", device, subsampling
    )
