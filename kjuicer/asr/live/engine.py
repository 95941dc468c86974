"""Decoding recordings as streams, as Kaldi's online2-wav-nnet3-latgen-faster does."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import Any

import numpy as np

from kjuicer.asr.live.listener import Listener
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.live.scores import ScoreStream
from kjuicer.asr.systems.base import CompiledLanguage
from kjuicer.data.audio import Audio
from kjuicer.errors import UtteranceError
from kjuicer.features.extractor import too_short
from kjuicer.features.resample import resample
from kjuicer.options import Options, option
from kjuicer.search.engine import Batch, Scored, SearchEngine
from kjuicer.search.options import SearchOptions
from kjuicer.search.protocol import Found

_WHOLE = 1 << 30  # A block of frames that no utterance fills.


@dataclass(frozen=True, kw_only=True)
class OnlineOptions(Options):
    online: bool = option(True, "If false, the i-vector comes from the whole utterance at once.")
    do_endpointing: bool = option(False, "Stop each utterance at its first endpoint.")
    frames_per_chunk: int = option(20, "Frames that the network scores at a time.", minimum=1)
    extra_left_context_initial: int = option(
        0, "Frames before an utterance for a recurrent network to start on.", minimum=0
    )


@dataclass
class _Speaker:
    """A speaker's stream. It is None before the first utterance, and after one that has failed."""

    scores: ScoreStream | None = None


class OnlineEngine:
    """An `Engine` whose utterances come with their `Audio` in place of scores.

    A batch is a run of one speaker's utterances, each of which adapts to those before it.
    """

    def __init__(
        self,
        language: CompiledLanguage,
        search: SearchOptions,
        stream: StreamOptions,
        options: OnlineOptions,
        speaker_of: Callable[[str], str],
    ) -> None:
        stream = replace(
            stream, block_frames=options.frames_per_chunk if options.online else _WHOLE
        )
        self._listener = Listener(language, search, stream, options.do_endpointing)
        self._searches = SearchEngine(self._listener.new_search)
        self._system = language.system
        self._speaker_of = speaker_of

    def batches(self, utterances: Iterable[Scored]) -> Iterator[Batch]:
        return (list(run) for _, run in groupby(utterances, lambda u: self._speaker_of(u[0])))

    def start(self, batch: Batch) -> Sequence[Any]:
        speaker = _Speaker()
        return [(speaker, audio) for _, audio in batch]

    def finish(self, started: tuple[_Speaker, Iterable[Audio]]) -> Found:
        speaker, (audio,) = started
        system = self._system
        system.extractor.check_rate(audio.rate)
        samples = resample(np.asarray(audio.samples), audio.rate, system.rate)
        scores = speaker.scores or system.score_stream(system.rate, self._listener.options)
        speaker.scores = None
        search = self._listener.live_search(self._searches.search)
        scores.follow(search)
        chunks = chain(scores.accept(samples), scores.finish())
        ended = next(chain(search.advance(chunks), search.cut()), None)
        for _ in chunks:  # After an endpoint, the rest still tells of the speaker.
            pass
        speaker.scores = scores
        if ended is None and not search.first_frame:
            raise too_short(len(audio.samples), audio.rate)
        if ended is None:
            raise UtteranceError("no path through the graph fits the audio")
        return ended.found
