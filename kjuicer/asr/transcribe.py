"""From audio to words, with nothing written in between."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import soundfile

from kjuicer.asr.audio import Recording
from kjuicer.asr.live.recordings import is_live, should_stream
from kjuicer.asr.loop import successes
from kjuicer.asr.outputs import OutputOptions, Outputs
from kjuicer.asr.recognizer import Recognizer
from kjuicer.asr.result import Result
from kjuicer.asr.transcriber import Outcomes, Transcriber, only
from kjuicer.data.audio import Audio, all_channels, audio_blocks
from kjuicer.data.audio_files import AudioFiles, with_folders
from kjuicer.data.channels import Levels, checked_channel
from kjuicer.data.corpus import Corpus
from kjuicer.data.warping import warp_table
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.io.outputs import refuse_own_input
from kjuicer.io.streams import Source
from kjuicer.log import Progress, logger, logging_about
from kjuicer.options import option

_UNHEARD = "the first channel has no words, but another has sound; choose one with --channel"


@dataclass(frozen=True, kw_only=True)
class TranscribeOptions(OutputOptions):
    channel: str | None = option(
        None,
        "The channel to hear, counted from 0, or mix for their mean. By default the first, or if "
        "that has no words, the loudest that has.",
    )
    track: int | None = option(
        None, "The sound track of a video, counted from 0. By default ffmpeg's choice.", minimum=0
    )


def transcribe(recognizer: Recognizer, inputs: Sequence[Path], options: TranscribeOptions) -> None:
    """`inputs` is audio files and folders of them, or one data directory or manifest."""
    found = with_folders(inputs)
    refuse_own_input(options.output, *(file for file, _ in found))
    transcriber = recognizer.transcriber()
    corpus = transcriber.system.audio_corpus([file for file, _ in found])
    names, done = corpus.utterances, 0
    corpus.by_speaker(names)
    recordings = _recordings(transcriber, corpus, options)
    are_files = isinstance(corpus.storage, AudioFiles)
    streamed = {
        name
        for name, recording in recordings.items()
        if not are_files or _is_streamed(transcriber, recording)
    }
    if options.format == "lhotse" and any(is_live(_source(recordings[x])) for x in streamed):
        raise KjuicerError("a Lhotse supervision cannot point into a pipe; use --format json")
    place_of = dict(found)
    places = {x: place_of[y.source] for x, y in recordings.items() if y.source in place_of}
    outputs = Outputs(options, corpus, places, transcriber.language.grammar is not None)
    corpus.utterances = [name for name in names if name not in streamed]  # For a speaker's CMVN.
    with outputs, Progress("transcribe", len(names)) as progress:
        for is_streamed, run in groupby(names, streamed.__contains__):
            if is_streamed:
                for name in run:
                    done += _transcribe_long(transcriber, recordings[name], outputs)
                    progress.advance()
                continue
            outcomes: Outcomes
            if are_files:
                clips = transcriber.clips([_audible(recordings[name]) for name in run])
                outcomes = ((x, _with_words(transcriber, recordings[x], y)) for x, y in clips)
            else:
                outcomes = transcriber.utterances(corpus, list(run))
            for name, result in successes(outcomes, progress.advance):
                with outputs.of(name) as writer:
                    writer.result(name, result)
                done += 1
        if done == 0:
            raise KjuicerError(f"none of the {len(names)} utterances could be transcribed")
    logger.info("Transcribed %d utterances, failed for %d", done, len(names) - done)


def _recordings(
    transcriber: Transcriber, corpus: Corpus, options: TranscribeOptions
) -> dict[str, Recording]:
    """All loose files. Of a data set, the utterances that are the whole of a long file or pipe."""
    channel, sources = checked_channel(options.channel), corpus.storage.recordings
    if isinstance(corpus.storage, AudioFiles):
        files = [Recording(x, sources[x], channel, options.track) for x in corpus.utterances]
        return {file.name: _watched(file) for file in files}
    if channel is not None or options.track is not None:
        raise KjuicerError("--channel and --track are for audio files; a data set names its own")
    if warp_table(corpus.storage) is not None:  # A stream knows no speaker's warp factor.
        return {}
    wholes = [
        Recording(name, sources[segment.recording])
        for name in corpus.utterances
        if (segment := corpus.segments[name]).recording in sources
        and not (segment.start or segment.end is not None or segment.channel)
    ]
    return {whole.name: whole for whole in wholes if _is_streamed(transcriber, whole)}


def _watched(recording: Recording) -> Recording:
    """What can be read only once has the levels of its channels noted on the way."""
    is_read_once = recording.channel is None and not os.path.isfile(_source(recording))
    return recording._replace(levels=Levels()) if is_read_once else recording


def _source(recording: Recording) -> Source:
    assert not isinstance(recording.source, Audio)
    return recording.source


def _is_streamed(transcriber: Transcriber, recording: Recording) -> bool:
    return transcriber.can_stream and should_stream(_source(recording))


def _other_channels(recording: Recording, if_first_is_silent: bool = False) -> list[Recording]:
    """Those with a sound of their own, loudest first, if the user has chosen none."""
    levels, source = Levels(), _source(recording)
    if recording.channel is not None or not os.path.isfile(source):
        return []
    # A fault is left for whoever reads the audio to report.
    with suppress(UtteranceError), closing(all_channels(source, recording.track)) as blocks:
        for block in levels.passing(blocks):
            if block.samples.shape[1] == 1 or (if_first_is_silent and not levels.is_first_silent):
                return []
    return [recording._replace(channel=channel) for channel in levels.others()]


def _warn_of_change(recording: Recording) -> None:
    logger.warning(
        "%s: the first channel has no speech, so hearing channel %s; --channel chooses",
        *(recording.name, recording.channel),
    )


def _audible(recording: Recording) -> Recording:
    """Some models find words in pure silence, so a silent channel is not even tried."""
    for other in _other_channels(recording, if_first_is_silent=True):
        _warn_of_change(other)
        return other
    return recording


def _with_words(
    transcriber: Transcriber, recording: Recording, first: Result | UtteranceError
) -> Result | UtteranceError:
    """The first channel's result, or if that is empty, another's."""
    if isinstance(first, UtteranceError) or first.words:
        return first
    for other in _other_channels(recording):
        with suppress(UtteranceError):
            if (result := only(transcriber.clips([other]))).words:
                _warn_of_change(other)
                return result
    if recording.levels and recording.levels.others():
        return UtteranceError(_UNHEARD)
    return first


def _long_results(transcriber: Transcriber, recording: Recording) -> Iterator[Result]:
    """As `_with_words`, in parts."""
    live = is_live(_source(recording))

    def parts(heard: Recording) -> Iterator[Result]:
        blocks = audio_blocks(_source(heard), heard.channel, heard.track, heard.levels)
        blocks = blocks if live else _with_progress(heard, blocks)
        return transcriber.file_in_parts(_source(heard), blocks, live)

    has_words = False
    for result in parts(_audible(recording)):
        has_words = has_words or bool(result.words)
        yield result
    for other in [] if has_words else _other_channels(recording):
        results = list(parts(other))
        if any(result.words for result in results):
            _warn_of_change(other)
            yield from results
            return
    if not has_words and recording.levels and recording.levels.others():
        raise UtteranceError(_UNHEARD)


def _transcribe_long(transcriber: Transcriber, recording: Recording, outputs: Outputs) -> bool:
    name = recording.name
    try:
        with located(name), logging_about(name), outputs.of(name) as writer:
            results = _long_results(transcriber, recording)
            writer.in_parts(name, results, is_live(_source(recording)))
    except UtteranceError as error:
        logger.warning("%s; the rest of it is skipped", error)
        return False
    return True


def _with_progress(recording: Recording, blocks: Iterable[Audio]) -> Iterator[Audio]:
    try:
        seconds = int(soundfile.info(recording.source).duration)  # What the header claims.
    except RuntimeError:
        seconds = None
    with Progress(recording.name, seconds, "s") as progress:
        heard = 0.0
        for block in blocks:
            yield block
            progress.advance(int(heard + block.duration) - int(heard))
            heard += block.duration
