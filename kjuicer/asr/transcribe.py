"""From audio to words, with nothing written in between."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, groupby
from pathlib import Path
from typing import BinaryIO

import soundfile

from kjuicer.asr.audio import Recording
from kjuicer.asr.live.recordings import is_live, should_stream
from kjuicer.asr.loop import successes
from kjuicer.asr.recognizer import Recognizer
from kjuicer.asr.result import Result
from kjuicer.asr.transcriber import Transcriber
from kjuicer.data.audio import Audio, audio_blocks
from kjuicer.data.audio_files import AudioFiles
from kjuicer.data.corpus import Corpus
from kjuicer.data.to_lhotse import LhotseView, with_words
from kjuicer.data.warping import warp_table
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.io.outputs import refuse_own_input
from kjuicer.io.streams import Source, open_output
from kjuicer.io.subtitles import VTT_HEADER, cues, srt_cue, vtt_cue
from kjuicer.io.words import Word, ctm_lines, json_line, text_line
from kjuicer.log import Progress, logger, logging_about
from kjuicer.options import Options, option

_SUBTITLES = ("srt", "vtt")


@dataclass(frozen=True, kw_only=True)
class TranscribeOptions(Options):
    format: str = option(
        "text",
        "What to write: Kaldi's text, CTM, JSON lines, Lhotse supervisions with word times, or the "
        "subtitles of one recording.",
        choices=("text", "ctm", "json", "lhotse", *_SUBTITLES),
    )
    output: str = option("-", "Where to write.")


class _Output:
    """Writes in one format, and flushes, so that a reader sees the words as they are found."""

    def __init__(self, stream: BinaryIO, form: str, corpus: Corpus, has_grammar: bool) -> None:
        self._has_grammar = has_grammar
        self._stream, self._form, self._view = stream, form, LhotseView(corpus)
        self._numbers = count(1)
        self._write(VTT_HEADER if form == "vtt" else "")

    def result(self, name: str, result: Result) -> None:
        if self._form == "json" and self._has_grammar:
            meaning = {"rule": result.rule, "slots": result.slots, "confidence": result.confidence}
            self._write(json_line(name, result.words, **meaning))
        else:
            self.whole(name, result.words)

    def whole(self, name: str, words: list[Word]) -> None:
        if self._form == "text":
            self._write(text_line(name, [word.text for word in words]))
        elif self._form == "ctm":
            self._write(ctm_lines(name, words))
        elif self._form == "json":
            self._write(json_line(name, words))
        elif self._form == "lhotse":
            item = with_words(self._view.supervision(name), words)
            self._write(json.dumps(item, ensure_ascii=False, default=str) + "\n")
        elif self._form == "srt":
            self._write("".join(srt_cue(next(self._numbers), cue) for cue in cues(words)))
        else:
            self._write("".join(map(vtt_cue, cues(words))))

    def in_parts(self, name: str, results: Iterable[Result], live: bool) -> None:
        """A file is one line of text or JSON. Live, and for commands in JSON, each part is."""
        parts = (result.words for result in results)
        if (
            live
            or (self._has_grammar and self._form == "json")
            or self._form in ("ctm", *_SUBTITLES)
        ):
            for result in results:
                if result.words:
                    self.result(name, result)
        elif self._form == "text":
            started = False
            try:
                for words in parts:
                    texts = ["" if started else name, *(word.text for word in words)]
                    self._write(" ".join(texts))
                    started = True
            finally:
                self._write("\n" if started else "")
        else:
            self.whole(name, [word for words in parts for word in words])

    def _write(self, text: str) -> None:
        self._stream.write(text.encode())
        self._stream.flush()


def transcribe(recognizer: Recognizer, inputs: Sequence[Path], options: TranscribeOptions) -> None:
    """`inputs` is audio files, or one data directory or manifest."""
    refuse_own_input(options.output, *inputs)
    transcriber = recognizer.transcriber()
    corpus = transcriber.system.audio_corpus(inputs)
    names, done = corpus.utterances, 0
    corpus.by_speaker(names)
    # A stream makes the model's own features, with no speaker's warp factor.
    streams = transcriber.can_stream and warp_table(corpus.storage) is None
    sources = {name: _source_to_stream(corpus, name) for name in names if streams}
    streamed = {name: source for name, source in sources.items() if source is not None}
    if options.format in _SUBTITLES and len(names) > 1:
        raise KjuicerError(f"subtitles are of one recording, and there are {len(names)}; give one")
    if options.format == "lhotse" and any(map(is_live, streamed.values())):
        raise KjuicerError("a Lhotse supervision cannot point into a pipe; use --format json")
    corpus.utterances = [name for name in names if name not in streamed]  # For a speaker's CMVN.
    with open_output(options.output) as stream, Progress("transcribe", len(names)) as progress:
        output = _Output(stream, options.format, corpus, transcriber.language.grammar is not None)
        for is_streamed, run in groupby(names, streamed.__contains__):
            if is_streamed:
                for name in run:
                    done += _transcribe_long(transcriber, name, streamed[name], output)
                    progress.advance()
                continue
            if isinstance(corpus.storage, AudioFiles):
                files = corpus.storage.recordings
                outcomes = transcriber.clips([Recording(name, files[name]) for name in run])
            else:
                outcomes = transcriber.utterances(corpus, list(run))
            for name, result in successes(outcomes, progress.advance):
                output.result(name, result)
                done += 1
        if done == 0:
            raise KjuicerError(f"none of the {len(names)} utterances could be transcribed")
    logger.info("Transcribed %d utterances, failed for %d", done, len(names) - done)


def _source_to_stream(corpus: Corpus, utterance: str) -> Source | None:
    """The utterance's audio, if that is the whole of a long file or of a live pipe."""
    segment = corpus.segments[utterance]
    source = corpus.storage.recordings.get(segment.recording)
    if source is None or segment.start or segment.end is not None or segment.channel:
        return None
    return source if should_stream(source) else None


def _transcribe_long(transcriber: Transcriber, name: str, source: Source, output: _Output) -> bool:
    live = is_live(source)

    def blocks() -> Iterator[Audio]:
        if live:
            yield from audio_blocks(source)
            return
        with Progress(name, _seconds(source), "s") as progress:
            heard = 0.0
            for block in audio_blocks(source):
                yield block
                progress.advance(int(heard + block.duration) - int(heard))
                heard += block.duration

    try:
        with located(name), logging_about(name):
            results = transcriber.in_parts(blocks(), live)
            output.in_parts(name, results, live)
    except UtteranceError as error:
        logger.warning("%s; the rest of it is skipped", error)
        return False
    return True


def _seconds(source: Source) -> int | None:
    """What the file's header claims."""
    try:
        return int(soundfile.info(source).duration)
    except RuntimeError:
        return None
