"""Recognizing audio as it comes."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.audio import checked_audio
from kjuicer.asr.ctc.live import LiveCtcSearch
from kjuicer.asr.ctc.system import CtcSystem
from kjuicer.asr.engines import SystemGraph
from kjuicer.asr.live_scores import ScoreStream
from kjuicer.asr.live_search import LiveSearch, Utterance
from kjuicer.asr.result import Result
from kjuicer.asr.stream_options import StreamOptions
from kjuicer.asr.system import System
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.words import Word, moved, word_in_frames
from kjuicer.search.decoder import Decoder, path_change
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores


def start_stream(
    system: System, decoder: Decoder, rate: int, options: StreamOptions, endpoints: bool
) -> tuple[ScoreStream, LiveSearch]:
    """The two halves of a stream. The search tells the scores' i-vectors where the silence is."""
    scores = system.score_stream(rate, options)
    shift, silence = system.frame_shift, system.silence_phones
    search = LiveSearch(decoder, system.transitions, shift, options, silence, endpoints)
    if options.ivector_silence_weighting_silence_weight != 1:
        scores.speech_weights = search.speech_weights
    return scores, search


class Stream:
    """Recognizes audio as it comes. Make one with `Recognizer.stream`, and one for each thread.

    The stream is cut into utterances at pauses, and each gives a `Result`, whose times count from
    the start of the stream. One that holds only silence has no words. The sizes of the pieces of
    audio change nothing.

    Example::

        stream = recognizer.stream(16000)
        for piece in microphone:
            for result in stream.accept(piece):
                print(result.text)
            print("so far:", stream.partial())
        for result in stream.finish():
            print(result.text)
    """

    def __init__(
        self,
        graph: SystemGraph,
        search: SearchOptions,
        rate: int,
        options: StreamOptions,
        endpoints: bool,
    ) -> None:
        system, self._scale = graph.system, search.acoustic_scale
        self._graph, self._rate, self._shift = graph, rate, system.frame_shift
        self._search: LiveSearch | LiveCtcSearch
        if isinstance(system, CtcSystem):
            self._scores = system.score_stream(rate, options)
            self._search = LiveCtcSearch(system, search, options.rules if endpoints else [])
        elif isinstance(graph.graph, DecodingGraph):
            decoder = Decoder(graph.graph, search)
            self._scores, self._search = start_stream(system, decoder, rate, options, endpoints)
        else:
            raise KjuicerError("a stream needs --engine native")
        self._odd_byte = b""
        self._words: list[str] = []  # Of the best path, as of the latest `partial`.
        self._is_broken = False

    def accept(self, audio: Any) -> list[Result]:
        """Hear the next piece, and return the utterances that have ended in it.

        Args:
            audio: one channel of any length: floats between -1 and 1, 16-bit integers, or the
                bytes of little-endian 16-bit samples, which may end in the middle of one.
        """
        return stream_results(self, self._scores.accept(self._samples(audio)))

    def partial(self) -> str:
        """The likeliest text of the present utterance so far. Later audio may change it."""
        if isinstance(self._search, LiveCtcSearch):
            return self._search.partial().text
        try:
            change = path_change(self._search.decoder)
        except UtteranceError:
            return ""
        self._words[change.kept_words :] = map(self._graph.words.symbol, change.words)
        return " ".join(self._words)

    def partial_words(self) -> list[Word]:
        """The same with times. Unlike `partial`, it goes through the whole present utterance."""
        if isinstance(self._search, LiveCtcSearch):
            return moved(self._search.partial().words, self._search.first_frame * self._shift)
        try:
            path = self._search.decoder.partial()
            spans = self._graph.system.timer.frames(path, self._graph.added)
        except UtteranceError:
            return []
        origin, spell = self._search.first_frame, self._graph.words.symbol
        return [
            word_in_frames(spell(word), origin + first, origin + end, self._shift)
            for word, (first, end) in zip(path.words, spans, strict=True)
        ]

    def cut(self) -> list[Result]:
        """End the present utterance now, as a pause would. Returns it, if it has any frames."""
        return list(map(self._result, self._search.cut()))

    def finish(self, same_speaker: bool = True) -> list[Result]:
        """End the audio, and return its last utterances.

        More audio may follow, as a new recording whose times start at 0.

        Args:
            same_speaker: whether that recording starts with the i-vector and the CMVN of this one.
        """
        results = stream_results(self, self._scores.finish())
        if not same_speaker:
            self._scores.forget_speaker()
        try:
            return results + self.cut()
        finally:
            self._search.first_frame, self._odd_byte = 0, b""

    def _samples(self, audio: Any) -> NDArray[np.float32]:
        if isinstance(audio, bytes | bytearray | memoryview):
            data = self._odd_byte + bytes(audio)
            audio = np.frombuffer(data, "<i2", len(data) // 2).astype(np.int16, copy=False)
            self._odd_byte = data[audio.nbytes :]
        return checked_audio(audio, self._rate)

    def _result(self, utterance: Utterance) -> Result:
        result = self._graph.result(utterance.found.lattice, self._scale, self._shift)
        start = round(utterance.first_frame * self._shift, 6)
        return replace(result, words=moved(result.words, start), start=start)

    @contextmanager
    def _working(self) -> Iterator[None]:
        """An error or an interruption leaves the scores and the search out of step."""
        if self._is_broken:
            raise KjuicerError("the stream has failed, or two threads use it; start a new one")
        self._is_broken = True
        yield
        self._is_broken = False


def stream_results(stream: Stream, scores: Iterable[Scores]) -> list[Result]:
    """Search scores that came from ``scores_of(stream)``."""
    with stream._working():
        return list(map(stream._result, stream._search.advance(scores)))


def section_results(stream: Stream, first_frame: int, scores: Scores) -> list[Result]:
    """Search one section of a recording to its end, between utterances."""
    stream._search.first_frame = first_frame
    return stream_results(stream, [scores]) + stream.cut()


def change_rules(stream: Stream, options: StreamOptions) -> None:
    """From now on, end utterances by the endpoint rules of these options."""
    stream._search.use_rules(options.rules)


def scores_of(stream: Stream) -> ScoreStream:
    return stream._scores
