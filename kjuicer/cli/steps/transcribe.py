"""Turn audio files into text, CTM or JSON.

AUDIO is files of any rate, or one data directory or Lhotse manifest. Features are normalized over
each file, or over each speaker of a data set. Times count from the start of each utterance, except
in Lhotse supervisions, where they count from the start of the recording.
"""

from dataclasses import asdict

from kjuicer.asr.transcribe import TranscribeOptions, transcribe
from kjuicer.cli.command_line import Call
from kjuicer.search.options import GMM_STEP_DEFAULTS, SearchOptions

ARGUMENTS = "MODEL_DIR GRAPH_DIR AUDIO..."
OPTIONS = (TranscribeOptions(), GMM_STEP_DEFAULTS)


def run(call: Call) -> None:
    model_dir, graph_dir, *inputs = call.paths
    if model_dir.name == "final.mdl":
        model_dir = model_dir.parent
    if graph_dir.name == "HCLG.fst":
        graph_dir = graph_dir.parent
    search = {name: x for name, x in asdict(call[SearchOptions]).items() if name in call.given}
    transcribe(model_dir, graph_dir, inputs, call[TranscribeOptions], search)
