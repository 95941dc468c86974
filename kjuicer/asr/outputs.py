"""Where `transcribe` writes, and in what format."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from kjuicer.asr.result import Result
from kjuicer.data.corpus import Corpus
from kjuicer.data.to_lhotse import LhotseView, with_words
from kjuicer.errors import KjuicerError
from kjuicer.io.outputs import refuse_own_input
from kjuicer.io.streams import open_output
from kjuicer.io.subtitles import VTT_HEADER, SubtitleOptions, cues, srt_cue, vtt_cue
from kjuicer.io.words import Word, ctm_lines, joined, json_line, text_line
from kjuicer.options import option

_SUBTITLES = ("srt", "vtt")
_EXTENSIONS = {"text": ".txt", "ctm": ".ctm", "json": ".json", "lhotse": ".jsonl"}
_EXTENSIONS |= {form: f".{form}" for form in _SUBTITLES}
_FORMATS = {extension: form for form, extension in _EXTENSIONS.items()} | {".jsonl": "json"}


@dataclass(frozen=True, kw_only=True)
class OutputOptions(SubtitleOptions):
    format: str = option(
        "text",
        "What to write: Kaldi's text, CTM, JSON lines, Lhotse supervisions with word times, or "
        "subtitles. With auto, the extension of --output chooses.",
        choices=(*_EXTENSIONS, "auto"),
    )
    output: str = option("-", "Where to write.")
    output_dir: str | None = option(None, "Write a file for each recording into this folder.")


def format_of(output: str) -> str:
    """The one that a file's extension stands for."""
    return _FORMATS.get(Path(output.lower().removesuffix(".gz")).suffix, "text")


class Writer:
    """Writes in one format, and flushes, so that a reader sees the words as they are found."""

    def __init__(
        self, stream: BinaryIO, options: OutputOptions, view: LhotseView, has_grammar: bool
    ) -> None:
        self._stream, self._options, self._view = stream, options, view
        self._form, self._has_grammar = options.format, has_grammar
        self._numbers = count(1)
        self._write(VTT_HEADER if self._form == "vtt" else "")

    def result(self, name: str, result: Result) -> None:
        if self._form == "json" and self._has_grammar:
            meaning = {"rule": result.rule, "slots": result.slots, "confidence": result.confidence}
            self._write(json_line(name, result.words, **meaning))
        else:
            self._whole(name, result.words)

    def _whole(self, name: str, words: list[Word]) -> None:
        if self._form == "text":
            self._write(text_line(name, [word.text for word in words]))
        elif self._form == "ctm":
            self._write(ctm_lines(name, words))
        elif self._form == "json":
            self._write(json_line(name, words))
        elif self._form == "lhotse":
            item = with_words(self._view.supervision(name), words)
            self._write(json.dumps(item, ensure_ascii=False, default=str) + "\n")
        else:
            for cue in cues(words, self._options):
                is_srt = self._form == "srt"
                self._write(srt_cue(next(self._numbers), cue) if is_srt else vtt_cue(cue))

    def in_parts(self, name: str, results: Iterable[Result], live: bool) -> None:
        """A file is one line of text or JSON. Live, and for commands in JSON, each part is."""
        has_commands = self._has_grammar and self._form == "json"
        if live or has_commands or self._form in ("ctm", *_SUBTITLES):
            for result in results:
                if result.words:
                    self.result(name, result)
        elif self._form == "text":
            is_started = has_words = False
            try:
                for result in results:
                    texts = [word.text for word in result.words]
                    text = joined(["-", *texts])[1:] if has_words else text_line("", texts)[:-1]
                    self._write(text if is_started else name + text)
                    is_started, has_words = True, has_words or bool(texts)
            finally:
                self._write("\n" if is_started else "")
        else:
            self._whole(name, [word for result in results for word in result.words])

    def _write(self, text: str) -> None:
        self._stream.write(text.encode())
        self._stream.flush()


class Outputs(ExitStack):
    """The one output, which is open inside a ``with``, or a file for each utterance."""

    def __init__(
        self, options: OutputOptions, corpus: Corpus, places: Mapping[str, Path], has_grammar: bool
    ) -> None:
        """`places` has, for an utterance that is a file, its path within the folder it came in."""
        super().__init__()
        self._options, self._has_grammar = options, has_grammar
        self._view, names = LhotseView(corpus), corpus.utterances
        self._files: dict[str, Path] = {}
        if options.output_dir and options.output != "-":
            raise KjuicerError("give --output or --output-dir, not both")
        if options.output_dir:
            self._files = _files(
                names, places, Path(options.output_dir), _EXTENSIONS[options.format]
            )
            for name, file in self._files.items():
                refuse_own_input(file, corpus.storage.recordings.get(name), corpus.path)
        elif options.format in _SUBTITLES and len(names) > 1:
            raise KjuicerError(
                f"subtitles are of one recording, and there are {len(names)}; "
                "give one, or --output-dir"
            )
        self._shared: Writer | None = None

    def __enter__(self) -> "Outputs":
        if not self._options.output_dir:
            self._shared = self._writer(self.enter_context(open_output(self._options.output)))
        return self

    def _writer(self, stream: BinaryIO) -> Writer:
        return Writer(stream, self._options, self._view, self._has_grammar)

    @contextmanager
    def of(self, utterance: str) -> Iterator[Writer]:
        if self._shared:
            yield self._shared
            return
        self._files[utterance].parent.mkdir(parents=True, exist_ok=True)
        with open_output(self._files[utterance]) as stream:
            yield self._writer(stream)


def _files(
    names: Iterable[str], places: Mapping[str, Path], folder: Path, extension: str
) -> dict[str, Path]:
    """A recording's own extension stays only where two would otherwise share a file."""
    stems = Counter(place.with_suffix("") for place in places.values())
    wholes = Counter(places.values())
    files = {}
    for name in names:
        place = places.get(name)
        if place is None or wholes[place] > 1:
            base = "".join(quote(letter, "") if letter in "/%" else letter for letter in name)
        else:
            base = str(place if stems[place.with_suffix("")] > 1 else place.with_suffix(""))
        files[name] = folder / (base + extension)
    return files
