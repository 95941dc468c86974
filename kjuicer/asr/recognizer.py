"""From audio or features to words, times and a lattice."""

import weakref
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from kjuicer.asr.audio import checked_rate, recording_of
from kjuicer.asr.language_cache import LanguageCache
from kjuicer.asr.live.stream import Stream
from kjuicer.asr.loop import successes
from kjuicer.asr.reopening import Reopenable
from kjuicer.asr.result import Result
from kjuicer.asr.systems.kinds import system_of
from kjuicer.asr.transcriber import Transcriber, only
from kjuicer.errors import KjuicerError
from kjuicer.language.language import Language, checked_language
from kjuicer.options import with_arguments
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.options import SearchOptions

if TYPE_CHECKING:
    from torch import nn

_FILES = {
    *("model_dir", "graph_dir", "lm", "old_lm", "network", "boost", "lexicon", "priors"),
    *("model", "feature_config", "ivector_extractor", "online_ivector_dir", "transform_dir"),
}


class Recognizer(Reopenable):
    """Turns speech into words with the model in a folder. Threads may share one.

    It can be pickled, as for a pool of processes, each of which then opens the folder again.

    Args:
        model_dir: a model's folder, such as Kaldi's exp/tri1 or one of Vosk's, or its zip; the
            name of a Hugging Face CTC model; or an ONNX CTC model's folder or file.
        graph_dir: the folder of the graph. By default the model's own, MODEL_DIR/graph.
        language: a `Language`: what may be heard, if not just what the model's graph has.
        lm, old_lm: short for ``language=Language(lm=lm)``. With `old_lm`, the LM that a static
            graph was built with, that graph is searched, as by `DecodingGraph.with_lm`.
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
        language: Language | None = None,
        lm: str | Path | None = None,
        old_lm: str | Path | None = None,
        network: "nn.Module | str | Path | None" = None,
        device: str | None = None,
        **search: Any,
    ) -> None:
        given: dict[str, Any] = {
            "model_dir": model_dir,
            "graph_dir": graph_dir,
            "language": language,
            "lm": lm,
        }
        given |= {"old_lm": old_lm, "network": network, "device": device, **search}
        self._remember(Recognizer.__init__, given, _FILES)
        language = Language() if language is None else checked_language(language)
        if lm and language.lm:
            raise KjuicerError("the language has its own lm; leave out lm")
        arguments = {"lm": lm or language.lm, "old_lm": old_lm or None, **search}
        graphs = None if graph_dir is None else Path(graph_dir)
        self._system = system_of(model_dir, arguments, network, device, graphs)
        self.options: SearchOptions = self._system.search_options(search)
        self._system.settings = replace(self._system.settings, search=self.options)
        self._system.check()
        compiled = self._system.open_language()
        if language.grammar or language.words or language.boosts:
            compiled = compiled.with_language(language.without("lm"))
        compiled.check()
        self._languages = LanguageCache(compiled)
        self._latest = self.options, Transcriber(compiled, self.options)
        self._opened_graph = weakref.ref(compiled.graph)
        self.graph: DecodingGraph = compiled.graph

    def transcribe(
        self,
        audio: Any,
        *,
        language: Language | None = None,
        channel: int | str | None = None,
        track: int | None = None,
    ) -> Result:
        """Recognize one recording. One of over a minute is searched in parts, cut at pauses.

        Args:
            audio: a file's name; ``(samples, rate)``; an array or tensor of samples at the
                model's rate; or a Lhotse cut or recording. Samples are floats between -1 and 1,
                or 16-bit integers.
            channel: counted from 0, or "mix" for their mean. By default the first.
            track: the sound track of a video, counted from 0.
            language: for this call only. What it leaves out stays as the recognizer has it.

        Example::

            result = recognizer.transcribe((samples, 44100))
        """
        recording = recording_of(audio, self._system.rate, channel, track)
        return self.transcriber(language).recording(recording)

    def recognize(
        self,
        features: NDArray,
        *,
        cmvn: NDArray | None = None,
        frame_shift: float | None = None,
        second_stream: NDArray | None = None,
        language: Language | None = None,
    ) -> Result:
        """Recognize one utterance from its features.

        Args:
            features: [frames, dim], as feats.scp has them, before CMVN and deltas.
            cmvn: the speaker's statistics, as in cmvn.scp. Without it, the utterance's own apply.
            frame_shift: seconds between the frames. By default, that of the model's features.
            second_stream: for a buried Markov model that was trained with one.
            language: as for `transcribe`.

        Example::

            result = recognizer.recognize(cut.load_features())
        """
        system = self._system
        scores = system.feature_scores(features, cmvn, second_stream)
        shift = system.frame_shift if frame_shift is None else frame_shift * system.subsampling
        return only(self.transcriber(language).scored([("features", scores)], shift))

    def recognize_corpus(
        self, data: Any, *, language: Language | None = None
    ) -> Iterator[tuple[str, Result]]:
        """Recognize a data set, with CMVN over each speaker. A bad utterance is logged and skipped.

        Args:
            data: a Kaldi data directory, a Lhotse manifest's name, or a `CutSet`.
            language: as for `transcribe`.

        Example::

            texts = {name: result.text for name, result in recognizer.recognize_corpus(cuts)}
        """
        corpus = self._system.corpus(data)
        yield from successes(self.transcriber(language).utterances(corpus, corpus.split(1)[0]))

    def stream(
        self,
        rate: int | None = None,
        *,
        endpoints: bool = True,
        language: Language | None = None,
        **options: Any,
    ) -> Stream:
        """Start recognizing audio that comes in pieces. Many streams may share a recognizer.

        Args:
            rate: the audio's rate in Hz. By default, the model's.
            endpoints: whether pauses end utterances. If not, only `Stream.cut` and `finish` do.
            language: as for `transcribe`.
            **options: Kaldi's endpoint rules and silence weighting, with ``_`` for each dot and
                dash, as in ``endpoint_rule2_min_trailing_silence=0.3``.

        Example::

            stream = recognizer.stream(8000)
            results = stream.accept(samples) + stream.finish()
        """
        own = self.transcriber(language)
        rate = self._system.rate if rate is None else checked_rate(rate)
        settings: Any = with_arguments([self._system.stream_defaults], options)[0]
        return Stream(own.language, own.options, rate, settings, endpoints)

    def transcriber(self, language: Language | None = None) -> Transcriber:
        """Internal: what hears with the present `graph` and `options`, and with the language."""
        graph, options, languages = self.graph, self.options, self._languages
        if languages.base.graph is not graph:
            languages = self._languages = LanguageCache(self._system.language_of(graph))
        if language is not None:
            return Transcriber(languages.compiled(language), options)
        latest_options, latest = self._latest
        if latest.language is not languages.base or latest_options != options:
            latest = Transcriber(languages.base, options)
            self._latest = options, latest
        return latest

    def __getstate__(self) -> Any:
        if self.graph is not self._opened_graph():
            raise KjuicerError(
                "a recognizer whose graph was replaced cannot be opened again in another process; "
                "describe the change with language=Language(...)"
            )
        return super().__getstate__()
