"""Align transcripts with their audio, as steps/align_si.sh and steps/align_fmllr.sh do.

Writes ali.JOB.gz, words.ctm, phones.ctm, a copy of the model, and failed.txt, which names each
utterance that could not be aligned. A SAT model is adapted to each speaker first.
"""

from kjuicer.cli.command_line import Call
from kjuicer.jobs.runner import JobOptions
from kjuicer.train.options import AlignOptions, AlignStepOptions, FmllrOptions, MemoryOptions

ARGUMENTS = "DATA LANG MODEL_DIR ALI_DIR"
OPTIONS = (AlignStepOptions(), AlignOptions(), FmllrOptions(), JobOptions(), MemoryOptions())


def run(call: Call) -> None:
    from kjuicer.steps.align import align

    data, lang, source, directory = call.paths
    options = (call[AlignStepOptions], call[AlignOptions], call[FmllrOptions])
    align(data, lang, source, directory, *options, call[JobOptions], call[MemoryOptions].cache_mb)
