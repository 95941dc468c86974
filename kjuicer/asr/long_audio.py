"""Recordings that are too long to search at once, or that are still being made."""

import os
import stat
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import accumulate, chain

import soundfile

from kjuicer.asr.result import Result
from kjuicer.asr.sections import Section, sections
from kjuicer.asr.stream import Stream, scores_of, section_results, stream_results
from kjuicer.asr.stream_options import StreamOptions
from kjuicer.asr.system import System
from kjuicer.data.audio import Audio, audio_blocks
from kjuicer.data.corpus import Corpus
from kjuicer.errors import UtteranceError
from kjuicer.io.streams import Source
from kjuicer.jobs.lookahead import Cores
from kjuicer.jobs.threads import ordered_map
from kjuicer.lattice.arcs import joined, renumbered
from kjuicer.search.scores import Scores

LONG_SECONDS = 60.0


def is_live(source: Source) -> bool:
    """Whether it is standard input or a named pipe, from which audio may come as it is spoken."""
    with suppress(OSError, ValueError):
        mode = (os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)).st_mode
        return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)
    return False


def is_long(source: Source) -> bool:
    """Whether it is a long file. A fault in it is left for whoever reads it to report."""
    if source == "-":
        return False
    with suppress(RuntimeError, OSError, ValueError):
        info = soundfile.info(source)
        if info.format in ("WAV", "FLAC") and info.frames:  # Other headers often err.
            return info.duration > LONG_SECONDS
    with suppress(UtteranceError), closing(audio_blocks(source, 0)) as blocks:  # type: ignore[type-var]
        return any(time > LONG_SECONDS for time in accumulate(block.duration for block in blocks))
    return False


def source_to_stream(corpus: Corpus, utterance: str) -> Source | None:
    """The utterance's audio, if that is the whole of a long file or of a live pipe."""
    segment = corpus.segments[utterance]
    source = corpus.storage.recordings.get(segment.recording)
    if source is None or segment.start or segment.end is not None or segment.channel:
        return None
    return source if is_live(source) or (os.path.isfile(source) and is_long(source)) else None


def for_recordings(system: System) -> StreamOptions:
    """A cut inside a word would cost it, so a long utterance ends at the first short pause."""
    return replace(
        system.stream_defaults,
        block_frames=system.recording_block_frames,
        endpoint_rule4_min_trailing_silence=0.05,
        endpoint_rule4_min_utterance_length=15.0,
        endpoint_rule5_min_utterance_length=30.0,
    )


def streamed(
    system: System, new_stream: Callable[[], Stream], blocks: Iterable[Audio], live: bool
) -> Iterator[Result]:
    """The results of a whole recording, which are the same on any number of threads."""
    stream = new_stream()
    source, num_threads = scores_of(stream), 1 if live else system.settings.decode.num_threads

    def scores() -> Iterator[Scores]:
        for block in blocks:
            yield from source.accept(block.samples)
        yield from source.finish()

    if source.speech_weights is not None:  # The scores depend on the search, so they take turns.
        num_threads = 1
    elif not live and (is_silent := system.silent_pdfs) is not None:
        yield from _by_sections(
            new_stream, sections(scores(), is_silent, system.frame_shift), num_threads
        )
        return
    cores = Cores(num_threads)
    with cores.working():
        for chunk in cores.ahead(scores()):
            yield from stream_results(stream, [chunk])
    yield from stream.cut()


def _by_sections(
    new_stream: Callable[[], Stream], parts: Iterable[Section], num_threads: int
) -> Iterator[Result]:
    per_thread = threading.local()

    def search(section: Section) -> list[Result]:
        if not hasattr(per_thread, "stream"):
            per_thread.stream = new_stream()
        return section_results(per_thread.stream, *section)

    for results in ordered_map(search, parts, num_threads):
        yield from results


def as_one(results: Iterable[Result]) -> Result:
    """The utterances of a recording, one after the other."""
    parts = list(results)
    if not parts:
        raise UtteranceError("no part of the audio could be recognized")
    words = list(chain.from_iterable(part.words for part in parts))
    spellings = {word: text for part in parts for word, text in part.spellings.items()}
    ids, unused = {text: word for word, text in spellings.items()}, max(spellings, default=0) + 1
    lattices = []
    for part in parts:  # In an open vocabulary, two parts may use one id for different new words.
        new = {w: ids.setdefault(text, unused + len(ids)) for w, text in part.spellings.items()}
        lattices.append(renumbered(part.lattice, new))
    spellings = {word: text for text, word in ids.items()}
    return replace(parts[0], words=words, lattice=joined(lattices), spellings=spellings)
