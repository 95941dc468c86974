"""From a model directory to words, times and a lattice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from kjuicer.acoustic.model import load_model
from kjuicer.data.corpus import Corpus
from kjuicer.data.second_stream import joined, read_second_stream
from kjuicer.errors import UtteranceError, located
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.word_times import WordTimer
from kjuicer.log import logger
from kjuicer.search.decoder import Decoder
from kjuicer.search.graph import load_graph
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
    """A Kaldi system: its feature pipeline, acoustic model and graph. Threads may share one."""

    def __init__(
        self,
        model_dir: str | Path,
        graph_dir: str | Path | None = None,
        *,
        device: str = "cpu",
        **search: Any,
    ) -> None:
        """`graph_dir` defaults to MODEL_DIR/graph, and `device` is where torch scores frames.

        Other keywords set fields of `SearchOptions`, whose defaults here are steps/decode.sh's.
        """
        self._model_dir = model_dir = Path(model_dir)
        graph_dir = model_dir / "graph" if graph_dir is None else Path(graph_dir)
        self.options = replace(GMM_STEP_DEFAULTS, **search)
        self._model = load_model(model_dir / "final.mdl", device)
        self._pipeline = FeaturePipeline.load(model_dir)
        self._graph = load_graph(graph_dir / "HCLG.fst", self._model.transitions)
        self._words = SymbolTable.read(graph_dir / "words.txt")
        self._timer = WordTimer(graph_dir, self._model.transitions)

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
        decoder = Decoder(self._graph, self.options)
        decoder.begin()
        for scores in self._model.scores(features):
            decoder.advance(scores)
        lattice = decoder.finish()
        best = lattice.best_path(self.options.acoustic_scale)
        words = [
            Word(
                self._words.symbol(word), round(first * frame_shift, 6), round(end * frame_shift, 6)
            )
            for word, (first, end) in zip(best.words, self._timer.frames(best), strict=True)
        ]
        return Result(words, lattice)

    def recognize_corpus(self, data: str | Path) -> Iterator[tuple[str, Result]]:
        """Decode each utterance of a data directory. One that fails is logged and skipped."""
        corpus = Corpus(data, self._model_dir)
        for utterance in corpus.split(1)[0]:
            features = corpus.features(utterance)
            needs_cmvn = self._pipeline.cmvn.norm_means
            cmvn = corpus.cmvn(corpus.speaker_of[utterance]) if needs_cmvn else None
            try:
                with located(utterance):
                    has_second = self._model.second_dim > 0
                    second = read_second_stream(corpus, utterance) if has_second else None
                    result = self.recognize(
                        features, cmvn=cmvn, frame_shift=corpus.frame_shift, second_stream=second
                    )
            except UtteranceError as error:
                logger.warning("%s", error)
            else:
                yield utterance, result
