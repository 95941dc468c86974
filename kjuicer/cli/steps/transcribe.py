"""Turn audio files into text, CTM, JSON or subtitles.

MODEL_DIR is a model's folder. Its graph is in GRAPH_DIR, which is by default the model's own.
AUDIO is sound or video files, folders of them, - for standard input, or one Kaldi or Lhotse data
set. Features are normalized over each file, or over each speaker of a data set. Times count
from the start of each utterance or video, and in Lhotse supervisions from that of the recording.

A file of over a minute is cut at pauses, and printed as it goes. So is audio from a pipe, which
gets a line for each stretch of speech:  arecord -r 16000 -f S16_LE | kjuicer transcribe MODEL_DIR -
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from kjuicer.asr.options import DecodeSettings, ModelOptions
from kjuicer.asr.outputs import format_of
from kjuicer.asr.recognizer import Recognizer
from kjuicer.asr.transcribe import TranscribeOptions, transcribe
from kjuicer.cli.command_line import Call
from kjuicer.data.audio_files import media_files
from kjuicer.errors import KjuicerError
from kjuicer.io.streams import open_input
from kjuicer.language.language import Language
from kjuicer.log import logger
from kjuicer.options import Options, option

_SETTINGS = DecodeSettings()
_PARTS = [ModelOptions() if part is _SETTINGS.decode else part for part in _SETTINGS.parts]


@dataclass(frozen=True, kw_only=True)
class GrammarOptions(Options):
    grammar: str | None = option(
        None, "All that may be said: a JSGF file, an FST, or a file with a sentence on each line."
    )
    slots: str | None = option(
        None, "A JSON file with a list of texts for each rule to fill, or a value for each text."
    )
    min_confidence: float = option(
        0.5, "Speech that is less likely to be of the grammar is rejected.", minimum=0, maximum=1
    )
    locale: str = option("en", "The language in which the grammar's digits are read.")

    def language(self) -> Language:
        slots = None
        if self.slots:
            with open_input(Path(self.slots)) as stream:
                try:
                    slots = json.loads(stream.read())
                except (ValueError, RecursionError) as error:
                    raise KjuicerError(f"{self.slots}: the JSON is not valid: {error}") from None
        grammar = Path(self.grammar) if self.grammar else None
        return Language(
            grammar=grammar, slots=slots, min_confidence=self.min_confidence, locale=self.locale
        )


ARGUMENTS = "MODEL_DIR [GRAPH_DIR] AUDIO..."
OPTIONS = (TranscribeOptions(), GrammarOptions(), *_PARTS)


def run(call: Call) -> None:
    model_dir, *inputs = call.paths
    if model_dir.name == "final.mdl":
        model_dir = model_dir.parent
    graph_dir = None
    if len(inputs) > 1 and _is_graph(inputs[0]):
        graph_dir = inputs.pop(0)
        graph_dir = graph_dir.parent if graph_dir.suffix == ".fst" else graph_dir
    values = {name: x for part in _PARTS for name, x in asdict(call[type(part)]).items()}
    given = {name: value for name, value in values.items() if name in call.given}
    recognizer = Recognizer(model_dir, graph_dir, language=call[GrammarOptions].language(), **given)
    options = call[TranscribeOptions]
    named = format_of(options.output)
    if options.format == "auto":
        options = replace(options, format=named)
    elif "format" not in call.given and named != options.format:
        logger.warning("%s gets Kaldi's text; for %s, give --format auto", options.output, named)
    transcribe(recognizer, inputs, options)


def _is_graph(path: Path) -> bool:
    """A data set comes alone, so a folder with no audio that other inputs follow is a graph."""
    is_missing_folder = not (path.exists() or path.suffix or str(path) == "-")
    is_graph_folder = path.is_dir() and ((path / "words.txt").exists() or not media_files(path))
    return is_graph_folder or path.suffix == ".fst" or is_missing_folder
