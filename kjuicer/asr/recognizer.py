"""From audio or features to words, times and a lattice."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from kjuicer.asr.audio import Waveform, checked_rate, one_utterance
from kjuicer.asr.engines import SystemGraph, open_search
from kjuicer.asr.kinds import system_of
from kjuicer.asr.long_audio import LONG_SECONDS, as_one, for_recordings, source_to_stream, streamed
from kjuicer.asr.loop import search_all, successes
from kjuicer.asr.result import Result
from kjuicer.asr.stream import Stream
from kjuicer.asr.system import System
from kjuicer.data.audio import Audio, audio_blocks
from kjuicer.data.corpus import Corpus
from kjuicer.data.second_stream import joined
from kjuicer.errors import UtteranceError
from kjuicer.options import with_arguments
from kjuicer.search.engine import Engine, Found, Scored
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.options import SearchOptions

if TYPE_CHECKING:
    from torch import nn


class Recognizer:
    """Turns speech into words with the model in a folder. Threads may share one.

    Args:
        model_dir: a model's folder, such as Kaldi's exp/tri1.
        graph_dir: the folder of the graph. By default the model's own, MODEL_DIR/graph.
        lm, old_lm: language models to compose during search, as for `DecodingGraph.with_lm`.
        network: a module, such as a `Hybrid`, that scores the frames in place of final.mdl. It
            scores in evaluation mode, and is left as it was.
        device: where torch scores frames. By default the CPU, or where the `network` is.
        **search: any other option of ``kjuicer transcribe``, such as `beam`, `boost`,
            `feature_config` or `num_threads`. The search's defaults suit the kind of model.

    A SAT system is used unadapted, with its final.alimdl, unless `transform_dir` is given.

    Attributes:
        graph: may be replaced between utterances, as by ``graph.with_lm(...)``.
        options: the `SearchOptions`, which may be replaced too.

    Example::

        recognizer = kjuicer.Recognizer("exp/tri1", beam=16)
        print(recognizer.transcribe("a.flac").text)
    """

    def __init__(
        self,
        model_dir: str | Path,
        graph_dir: str | Path | None = None,
        *,
        lm: str | Path | None = None,
        old_lm: str | Path | None = None,
        network: "nn.Module | str | Path | None" = None,
        device: str | None = None,
        **search: Any,
    ) -> None:
        arguments = {"lm": lm or None, "old_lm": old_lm or None, **search}
        graphs = None if graph_dir is None else Path(graph_dir)
        self._system = system_of(model_dir, arguments, network, device, graphs)
        self.options: SearchOptions = self._system.search_options(search)
        self._system.settings = replace(self._system.settings, search=self.options)
        self._system.check()
        self._opened = open_search(self._system)
        self.graph: DecodingGraph = self._opened.graph
        self._latest: tuple[SystemGraph, SearchOptions, Engine[Found]] | None = None

    def transcribe(self, audio: Any) -> Result:
        """Recognize one recording. One of over a minute is searched in parts, cut at pauses.

        Args:
            audio: a file's name; ``(samples, rate)``; an array or tensor of samples at the
                model's rate; or a Lhotse cut or recording. Samples are floats between -1 and 1,
                or 16-bit integers. Of several channels, the first is heard.

        Example::

            result = recognizer.transcribe((samples, 44100))
        """
        extractor = self._system.extractor
        storage = one_utterance(audio, extractor.sample_frequency)
        corpus = Corpus(storage, extractor=extractor)
        (name,) = corpus.segments
        if can_stream(self):
            if isinstance(storage, Waveform) and storage.audio(name).duration > LONG_SECONDS:
                return as_one(long_results(self, storage.blocks()))
            if source := source_to_stream(corpus, name):
                return as_one(long_results(self, audio_blocks(source)))
        return _only(corpus_results(self, corpus, corpus.utterances))

    def recognize(
        self,
        features: NDArray,
        *,
        cmvn: NDArray | None = None,
        frame_shift: float | None = None,
        second_stream: NDArray | None = None,
    ) -> Result:
        """Recognize one utterance from its features.

        Args:
            features: [frames, dim], as feats.scp has them, before CMVN and deltas.
            cmvn: the speaker's statistics, as in cmvn.scp. Without it, the utterance's own apply.
            frame_shift: seconds between the frames. By default, that of the model's features.
            second_stream: for a buried Markov model that was trained with one.

        Example::

            result = recognizer.recognize(cut.load_features())
        """
        system = self._system
        features = system.pipeline(features, cmvn)
        if second_stream is not None:
            features = joined(features, second_stream, system.model.second_dim)
        shift = system.frame_shift if frame_shift is None else frame_shift * system.subsampling
        return _only(self._results([("features", system.model.scores(features))], shift))

    def recognize_corpus(self, data: Any) -> Iterator[tuple[str, Result]]:
        """Recognize a data set, with CMVN over each speaker. A bad utterance is logged and skipped.

        Args:
            data: a Kaldi data directory, a Lhotse manifest's name, or a `CutSet`.

        Example::

            texts = {name: result.text for name, result in recognizer.recognize_corpus(cuts)}
        """
        corpus = self._system.corpus(data)
        yield from successes(corpus_results(self, corpus, corpus.split(1)[0]))

    def stream(self, rate: int | None = None, *, endpoints: bool = True, **options: Any) -> Stream:
        """Start recognizing audio that comes in pieces. Many streams may share a recognizer.

        Args:
            rate: the audio's rate in Hz. By default, the model's.
            endpoints: whether pauses end utterances. If not, only `Stream.cut` and `finish` do.
            **options: Kaldi's endpoint rules and silence weighting, with ``_`` for each dot and
                dash, as in ``endpoint_rule2_min_trailing_silence=0.3``.

        Example::

            stream = recognizer.stream(8000)
            results = stream.accept(samples) + stream.finish()
        """
        system, (graph, search, _) = self._system, self._search()
        rate = round(system.extractor.sample_frequency) if rate is None else checked_rate(rate)
        settings: Any = with_arguments([system.stream_defaults], options)[0]
        return Stream(graph, search, rate, settings, endpoints)

    def _search(self) -> tuple[SystemGraph, SearchOptions, Engine[Found]]:
        """The engine is kept until `graph` or `options` is replaced."""
        latest, graph, options = self._latest, self.graph, self.options
        if latest is None or latest[0].graph is not graph or latest[1] != options:
            is_own = graph is self._opened.graph
            opened = self._opened if is_own else SystemGraph(self._system, graph)
            latest = self._latest = opened, options, opened.engine(options)
        return latest

    def _results(
        self, scored: Iterable[Scored], frame_shift: float
    ) -> Iterator[tuple[str, Result | UtteranceError]]:
        graph, options, engine = self._search()
        return search_all(
            engine,
            scored,
            lambda found: graph.result(found.lattice, options.acoustic_scale, frame_shift),
            self._system.settings.decode.num_threads,
        )


def system_in(recognizer: Recognizer) -> System:
    return recognizer._system


def corpus_results(
    recognizer: Recognizer, corpus: Corpus, utterances: Iterable[str]
) -> Iterator[tuple[str, Result | UtteranceError]]:
    source = recognizer._system.scores(corpus)
    scored = ((name, source.scores(name)) for name in utterances)
    return recognizer._results(scored, source.frame_shift)


def can_stream(recognizer: Recognizer) -> bool:
    system = recognizer._system
    return system.can_stream and system.settings.engine.engine != "k2"


def long_results(
    recognizer: Recognizer, blocks: Iterable[Audio], is_live: bool = False
) -> Iterator[Result]:
    """The utterances of a recording of any length, each as soon as it has ended."""
    system, (graph, search, _), blocks = recognizer._system, recognizer._search(), iter(blocks)
    if (first := next(blocks, None)) is None:
        raise UtteranceError("the audio is empty")
    options = system.stream_defaults if is_live else for_recordings(system)
    new_stream = partial(Stream, graph, search, first.rate, options, endpoints=True)
    yield from streamed(system, new_stream, chain([first], blocks), is_live)


def _only(results: Iterable[tuple[str, Result | UtteranceError]]) -> Result:
    ((_, result),) = results
    if isinstance(result, UtteranceError):
        raise result
    return result
