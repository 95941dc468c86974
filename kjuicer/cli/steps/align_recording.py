"""Find when each word of a written text is said in one recording, or make subtitles of the text.

MODEL is any model that transcribe takes. TEXT is a file as people write it, with capitals,
punctuation and digits. With --loose true, text that is not spoken and speech that is not written
are left out and reported. Subtitles never run from one sentence into the next.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.asr.aligner import Aligner
from kjuicer.asr.aligning.align import report_mismatches
from kjuicer.asr.aligning.outputs import FORMATS, written
from kjuicer.cli.command_line import Call
from kjuicer.data.audio_files import utterance_name
from kjuicer.io.outputs import refuse_own_input
from kjuicer.io.streams import open_output
from kjuicer.io.text import read_lines
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class RecordingOptions(Options):
    loose: bool = option(
        False, "Leave out text that is not spoken, and speech that is not written."
    )
    locale: str = option("en", "The language in which digits are read.")
    lang: str | None = option(None, "A Kaldi system's lang directory, if it has no graph.")
    format: str | None = option(
        None,
        "What to write. By default what the output's extension names, or JSON.",
        choices=FORMATS,
    )
    output: str = option("-", "Where to write.")


ARGUMENTS = "MODEL AUDIO TEXT"
OPTIONS = (RecordingOptions(),)


def run(call: Call) -> None:
    (model, audio, source), options = call.paths, call[RecordingOptions]
    refuse_own_input(options.output, audio, source)
    text = "\n".join(line.text for line in read_lines(source, words=False))
    aligner = Aligner(model, options.lang)
    alignment = aligner.align(
        audio, text, loose=options.loose, locale=options.locale, centered=True
    )
    name, named = utterance_name(audio.stem), Path(options.output).suffix[1:].lower()
    report_mismatches(name, text, alignment)
    form = options.format or (named if named in FORMATS else "json")
    with open_output(options.output) as stream:
        stream.write(written(alignment, name, text, form).encode())
