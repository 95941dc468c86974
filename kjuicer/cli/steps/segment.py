"""Cut long recordings with rough transcripts into the parts that fit, to train on.

It stands for steps/cleanup/segment_long_utterances.sh and clean_and_segment_data.sh. MODEL is any
model that transcribe takes, and DATA a data directory or Lhotse manifest. OUT is a data directory;
convert-data makes Lhotse cuts of it. The words stay as they are written.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import Options, option
from kjuicer.steps.segment import SegmentOptions, SegmentTask, add_features, segment


@dataclass(frozen=True, kw_only=True)
class FileOptions(Options):
    lang: str | None = option(None, "A Kaldi system's lang directory, if it has no graph.")
    texts: str | None = option(None, "Transcripts by their ids, in place of the data's own.")
    utt2text: str | None = option(None, "With --texts, the ids that make up each utterance's.")
    features: bool = option(False, "Also make the features, as those of DATA were made.")
    work_dir: str | None = option(None, "For the logs. By default, OUT.")


ARGUMENTS = "MODEL DATA OUT"
OPTIONS = (SegmentOptions(), FileOptions(), JobOptions())


def run(call: Call) -> None:
    (model, data, target), files = call.paths, call[FileOptions]
    if bool(files.texts) != bool(files.utt2text):
        raise KjuicerError("give --texts and --utt2text together")
    lang, texts, utt2text = (
        Path(x) if x else None for x in (files.lang, files.texts, files.utt2text)
    )
    task = SegmentTask(model, lang, data, texts, utt2text, call[SegmentOptions])
    segment(task, target, Path(files.work_dir or target), call[JobOptions])
    if files.features:
        add_features(task, target, call[JobOptions])
