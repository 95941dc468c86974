"""Decoding recordings as streams, as Kaldi's online2-wav-nnet3-latgen-faster does."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import Any

import numpy as np

from kjuicer.asr.live_scores import ScoreStream
from kjuicer.asr.live_search import LiveSearch
from kjuicer.asr.stream import start_stream
from kjuicer.asr.stream_options import StreamOptions
from kjuicer.asr.system import System
from kjuicer.data.audio import Audio
from kjuicer.errors import UtteranceError
from kjuicer.features.resample import resample
from kjuicer.options import Options, option
from kjuicer.search.decoder import Decoder
from kjuicer.search.engine import Batch, Found, Scored
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.options import SearchOptions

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

    stream: tuple[ScoreStream, LiveSearch] | None = None


class OnlineEngine:
    """An `Engine` whose utterances come with their `Audio` in place of scores.

    A batch is a run of one speaker's utterances, each of which adapts to those before it.
    """

    def __init__(
        self,
        system: System,
        graph: DecodingGraph,
        search: SearchOptions,
        stream: StreamOptions,
        options: OnlineOptions,
        speaker_of: Callable[[str], str],
    ) -> None:
        self._system, self._graph, self._search = system, graph, search
        block = options.frames_per_chunk if options.online else _WHOLE
        self._stream, self._options = replace(stream, block_frames=block), options
        self._speaker_of, self._rate = speaker_of, round(system.extractor.sample_frequency)

    def batches(self, utterances: Iterable[Scored]) -> Iterator[Batch]:
        return (list(run) for _, run in groupby(utterances, lambda u: self._speaker_of(u[0])))

    def start(self, batch: Batch) -> Sequence[Any]:
        speaker = _Speaker()
        return [(speaker, audio) for _, audio in batch]

    def finish(self, started: tuple[_Speaker, Iterable[Audio]]) -> Found:
        speaker, (audio,) = started
        self._system.extractor.check_rate(audio.rate)
        samples = resample(np.asarray(audio.samples), audio.rate, self._rate)
        scores, search = stream = speaker.stream or start_stream(
            self._system,
            Decoder(self._graph, self._search),
            *(self._rate, self._stream, self._options.do_endpointing),
        )
        speaker.stream = None
        chunks = chain(scores.accept(samples), scores.finish())
        ended = next(chain(search.advance(chunks), search.cut()), None)
        for _ in chunks:  # After an endpoint, the rest still tells of the speaker.
            pass
        search.first_frame, speaker.stream = 0, stream
        if ended is None:
            raise UtteranceError("the audio is shorter than a frame, or no path fits it")
        return ended.found
