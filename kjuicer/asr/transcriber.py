"""Whole recordings and data sets, heard with one compiled language and one set of options."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from kjuicer.asr.audio import Recording
from kjuicer.asr.live.engine import OnlineEngine, OnlineOptions
from kjuicer.asr.live.recordings import LONG_SECONDS, as_one, blocks_of, should_stream, streamed
from kjuicer.asr.loop import search_all
from kjuicer.asr.result import Result
from kjuicer.asr.systems.base import CompiledLanguage
from kjuicer.data.audio import Audio, audio_blocks
from kjuicer.data.gaps import Gaps, may_have_gaps
from kjuicer.errors import UtteranceError
from kjuicer.io.streams import Source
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
            blocks = audio_blocks(source, recording.channel, recording.track)
            return as_one(self.file_in_parts(source, blocks))
        return only(self.clips([recording]))

    def in_parts(self, blocks: Iterable[Audio], is_live: bool = False) -> Iterator[Result]:
        return streamed(self.language, self.options, blocks, is_live)

    def file_in_parts(
        self, source: Source, blocks: Iterable[Audio], is_live: bool = False
    ) -> Iterator[Result]:
        gaps = Gaps()
        for result in self.in_parts(
            gaps.removed(blocks) if may_have_gaps(source) else blocks, is_live
        ):
            yield _on_the_clock(result, gaps)

    def clips(self, recordings: Iterable[Recording]) -> Outcomes:
        """Recordings that are short enough to search at once. The searching thread reads each."""

        gaps: dict[str, Gaps] = {}

        def read(recording: Recording) -> Audio:
            if not may_have_gaps(recording.source):
                return recording.audio()
            return gaps.setdefault(recording.name, Gaps()).removed_from(recording.audio())

        def audio(recording: Recording) -> Iterator[Audio]:
            yield read(recording)

        def scores(recording: Recording) -> Iterator[Scores]:
            yield from self.system.audio_scores(read(recording), recording.name)

        shift = self.system.frame_shift
        if self.system.is_online and self.can_stream:
            heard = ((recording.name, audio(recording)) for recording in recordings)
            outcomes = self._outcomes(self._online_engine, heard, shift)
        else:
            outcomes = self.scored(((each.name, scores(each)) for each in recordings), shift)
        for name, result in outcomes:
            own = gaps.pop(name, None)
            yield name, _on_the_clock(result, own) if own and isinstance(result, Result) else result

    def utterances(self, corpus: "Corpus", names: Iterable[str]) -> Outcomes:
        source = self.system.scores(corpus)
        return self.scored(((name, source.scores(name)) for name in names), source.frame_shift)

    def scored(self, utterances: Iterable[Scored], frame_shift: float) -> Outcomes:
        return self._outcomes(self._engine, utterances, frame_shift)

    def _outcomes(self, engine: Engine[Found], inputs: Iterable[Scored], shift: float) -> Outcomes:
        def result(found: Found) -> Result:
            return self.language.result(found, self.options.acoustic_scale, shift)

        return search_all(engine, inputs, result, self.system.settings.decode.num_threads)


def _on_the_clock(result: Result, gaps: Gaps) -> Result:
    return replace(result, words=list(map(gaps.restored, result.words)))


def only(outcomes: Outcomes) -> Result:
    ((_, result),) = outcomes
    if isinstance(result, UtteranceError):
        raise result
    return result
