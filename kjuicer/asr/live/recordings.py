"""Recordings that are too long to search at once, or that are still being made."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import accumulate, chain

import soundfile

from kjuicer.asr.live.listener import Listener
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.live.sections import Section, sections
from kjuicer.asr.result import Result
from kjuicer.asr.systems.base import CompiledLanguage, System
from kjuicer.data.audio import Audio, audio_blocks
from kjuicer.errors import UtteranceError
from kjuicer.io.streams import Source
from kjuicer.jobs.lookahead import Cores
from kjuicer.jobs.threads import ordered_map
from kjuicer.lattice.arcs import joined, renumbered, respelled
from kjuicer.search.engine import SearchEngine
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores

LONG_SECONDS = 60.0
_BLOCK_SECONDS = 8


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


def should_stream(source: Source) -> bool:
    """Whether it is a long file or a live pipe."""
    return is_live(source) or (os.path.isfile(source) and is_long(source))


def blocks_of(audio: Audio) -> Iterator[Audio]:
    size = _BLOCK_SECONDS * audio.rate
    for first in range(0, len(audio.samples), size):
        yield Audio(audio.samples[first : first + size], audio.rate)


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
    language: CompiledLanguage, search: SearchOptions, blocks: Iterable[Audio], live: bool
) -> Iterator[Result]:
    """The utterances of a recording of any length, each as soon as it has ended.

    They are the same on any number of threads.
    """
    system, blocks = language.system, iter(blocks)
    first = next(blocks, None)
    if first is None:
        raise UtteranceError("the audio is empty")
    options = system.stream_defaults if live else for_recordings(system)
    listener = Listener(language, search, options, endpoints=True)
    source = system.score_stream(first.rate, options)
    searching = listener.live_search()
    source.follow(searching)

    def scores() -> Iterator[Scores]:
        for block in chain([first], blocks):
            yield from source.accept(block.samples)
        yield from source.finish()

    # Scores that depend on the search must take turns with it.
    takes_turns = live or source.follows_search
    num_threads = 1 if takes_turns else system.settings.decode.num_threads
    if not takes_turns and (is_silent := system.silent_columns) is not None:
        parts = sections(scores(), is_silent, system.frame_shift)
        yield from _by_sections(listener, parts, num_threads)
        return
    cores = Cores(num_threads)
    with cores.working():
        yield from map(listener.result, searching.advance(cores.ahead(scores())))
    yield from map(listener.result, searching.cut())


def _by_sections(
    listener: Listener, parts: Iterable[Section], num_threads: int
) -> Iterator[Result]:
    searches = SearchEngine(listener.new_search)

    def search(section: Section) -> list[Result]:
        live = listener.live_search(searches.search)
        live.first_frame = section.first_frame
        return list(map(listener.result, chain(live.advance([section.scores]), live.cut())))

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
    whole = respelled(parts[0].spellings, {word: text for text, word in ids.items()})
    lattice = replace(joined(lattices), spellings=whole)
    first = next((part for part in parts if part.words), parts[0])  # Its rule and slots stay.
    return replace(first, start=parts[0].start, words=words, lattice=lattice, spellings=whole)
