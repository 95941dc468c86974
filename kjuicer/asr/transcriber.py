"""Whole recordings and data sets, heard with one compiled language and one set of options."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from kjuicer.asr.audio import Recording
from kjuicer.asr.live.engine import OnlineEngine, OnlineOptions
from kjuicer.asr.live.recordings import LONG_SECONDS, as_one, blocks_of, should_stream, streamed
from kjuicer.asr.loop import search_all
from kjuicer.asr.result import Result
from kjuicer.asr.systems.base import CompiledLanguage
from kjuicer.data.audio import Audio, audio_blocks
from kjuicer.errors import UtteranceError
from kjuicer.search.engine import Engine, Scored
from kjuicer.search.options import SearchOptions
from kjuicer.search.protocol import Found
from kjuicer.search.scores import Scores

if TYPE_CHECKING:
    from kjuicer.data.corpus import Corpus

Outcomes = Iterator[tuple[str, Result | UtteranceError]]


class Transcriber:
    """It keeps a search for each thread that uses it."""

    def __init__(self, language: CompiledLanguage, options: SearchOptions) -> None:
        self.language = language
        self.options = language.suited(options)
        self.system = language.system
        self.can_stream = self.system.can_stream and self.system.settings.engine.engine != "k2"

    @cached_property
    def _engine(self) -> Engine[Found]:
        return self.language.engine(self.options)

    @cached_property
    def _online_engine(self) -> Engine[Found]:
        """Each recording is a speaker of its own."""
        online = OnlineOptions(frames_per_chunk=self.system.recording_block_frames)
        return OnlineEngine(self.language, self.options, self.system.stream_defaults, online, str)

    def recording(self, recording: Recording) -> Result:
        """One of any length."""
        source = recording.source
        if self.can_stream and isinstance(source, Audio) and source.duration > LONG_SECONDS:
            return as_one(self.in_parts(blocks_of(source)))
        if self.can_stream and not isinstance(source, Audio) and should_stream(source):
            return as_one(self.in_parts(audio_blocks(source, recording.channel, recording.track)))
        return only(self.clips([recording]))

    def in_parts(self, blocks: Iterable[Audio], is_live: bool = False) -> Iterator[Result]:
        return streamed(self.language, self.options, blocks, is_live)

    def clips(self, recordings: Iterable[Recording]) -> Outcomes:
        """Recordings that are short enough to search at once. The searching thread reads each."""

        def audio(recording: Recording) -> Iterator[Audio]:
            yield recording.audio()

        def scores(recording: Recording) -> Iterator[Scores]:
            yield from self.system.audio_scores(recording.audio(), recording.name)

        shift = self.system.frame_shift
        if self.system.is_online and self.can_stream:
            heard = ((recording.name, audio(recording)) for recording in recordings)
            return self._outcomes(self._online_engine, heard, shift)
        return self.scored(((recording.name, scores(recording)) for recording in recordings), shift)

    def utterances(self, corpus: "Corpus", names: Iterable[str]) -> Outcomes:
        source = self.system.scores(corpus)
        return self.scored(((name, source.scores(name)) for name in names), source.frame_shift)

    def scored(self, utterances: Iterable[Scored], frame_shift: float) -> Outcomes:
        return self._outcomes(self._engine, utterances, frame_shift)

    def _outcomes(self, engine: Engine[Found], inputs: Iterable[Scored], shift: float) -> Outcomes:
        def result(found: Found) -> Result:
            return self.language.result(found, self.options.acoustic_scale, shift)

        return search_all(engine, inputs, result, self.system.settings.decode.num_threads)


def only(outcomes: Outcomes) -> Result:
    ((_, result),) = outcomes
    if isinstance(result, UtteranceError):
        raise result
    return result
