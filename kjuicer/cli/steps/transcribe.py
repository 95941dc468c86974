"""Turn audio files into text, CTM, JSON or subtitles.

MODEL_DIR is a model's folder. Its graph is in GRAPH_DIR, which is by default the model's own.
AUDIO is files of any rate, - for standard input, or one data directory or Lhotse manifest. Features
are normalized over each file, or over each speaker of a data set. Times count from the start of
each utterance, except in Lhotse supervisions, where they count from the start of the recording.

A file of over a minute is cut at pauses, and printed as it goes. So is audio from a pipe, which
gets a line for each stretch of speech:  arecord -r 16000 -f S16_LE | kjuicer transcribe MODEL_DIR -
"""

from dataclasses import asdict
from pathlib import Path

from kjuicer.asr.options import DecodeSettings, ModelOptions
from kjuicer.asr.recognizer import Recognizer
from kjuicer.asr.transcribe import TranscribeOptions, transcribe
from kjuicer.cli.command_line import Call

_SETTINGS = DecodeSettings()
_PARTS = [ModelOptions() if part is _SETTINGS.decode else part for part in _SETTINGS.parts]

ARGUMENTS = "MODEL_DIR [GRAPH_DIR] AUDIO..."
OPTIONS = (TranscribeOptions(), *_PARTS)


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
    transcribe(Recognizer(model_dir, graph_dir, **given), inputs, call[TranscribeOptions])


def _is_graph(path: Path) -> bool:
    """A data set comes alone, so a folder that other inputs follow is the graph's."""
    is_missing_folder = not (path.exists() or path.suffix or str(path) == "-")
    return path.is_dir() or path.suffix == ".fst" or is_missing_folder
