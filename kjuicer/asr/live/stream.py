"""Recognizing audio as it comes."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.audio import checked_audio
from kjuicer.asr.live.listener import Listener
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.live.search import LiveSearch
from kjuicer.asr.result import Result, timed_words
from kjuicer.asr.systems.base import CompiledLanguage
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.words import Word, joined, moved
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores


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
        graph: CompiledLanguage,
        search: SearchOptions,
        rate: int,
        options: StreamOptions,
        endpoints: bool,
    ) -> None:
        self._listener = Listener(graph, search, options, endpoints)
        self._search = self._listener.live_search()
        self._scores = graph.system.score_stream(rate, options)
        self._scores.follow(self._search)
        self._rate = rate
        self._odd_byte = b""
        self._is_broken = False

    @property
    def live(self) -> LiveSearch:
        """Internal: for the interfaces of other toolkits."""
        return self._search

    def accept(self, audio: Any) -> list[Result]:
        """Hear the next piece, and return the utterances that have ended in it.

        Args:
            audio: one channel of any length: floats between -1 and 1, 16-bit integers, or the
                bytes of little-endian 16-bit samples, which may end in the middle of one.
        """
        return self._results(self._scores.accept(self._samples(audio)))

    def partial(self) -> str:
        """The likeliest text of the present utterance so far. Later audio may change it."""
        with suppress(UtteranceError):
            return joined(self._search.search.partial_words())
        return ""

    def partial_words(self) -> list[Word]:
        """The same with times. Unlike `partial`, it goes through the whole present utterance."""
        language = self._listener.language
        shift = language.system.frame_shift
        with suppress(UtteranceError):
            path = self._search.search.partial()
            words = timed_words(path.best_path(), path.spellings, language.word_frames, shift)
            return moved(words, self._search.first_frame * shift)
        return []

    def cut(self) -> list[Result]:
        """End the present utterance now, as a pause would. Returns it, if it has any frames."""
        return list(map(self._listener.result, self._search.cut()))

    def finish(self, same_speaker: bool = True) -> list[Result]:
        """End the audio, and return its last utterances.

        More audio may follow, as a new recording whose times start at 0.

        Args:
            same_speaker: whether that recording starts with the i-vector and the CMVN of this one.
        """
        results = self._results(self._scores.finish())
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

    def _results(self, scores: Iterable[Scores]) -> list[Result]:
        """An error or an interruption leaves the scores and the search out of step."""
        if self._is_broken:
            raise KjuicerError("the stream has failed, or two threads use it; start a new one")
        self._is_broken = True
        results = list(map(self._listener.result, self._search.advance(scores)))
        self._is_broken = False
        return results
