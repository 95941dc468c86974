"""Align transcripts with their audio, as steps/align_si.sh and steps/align_fmllr.sh do.

Writes ali.JOB.gz, words.ctm, phones.ctm, a copy of the model, and failed.txt, which names each
utterance that could not be aligned. A SAT model is adapted to each speaker first.

With an nnet3 model or --network it serves for steps/nnet3/align.sh. For a chain model, all the
scales of --scale-opts are 1 by default.
"""

from dataclasses import dataclass

from kjuicer.acoustic.hybrid_options import NetworkOptions
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.asr.options import DecodeOptions, DecodeSettings, NetworkAlignOptions
from kjuicer.cli.command_line import Call
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import option
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.options import AlignStepOptions, FmllrOptions, MemoryOptions


@dataclass(frozen=True, kw_only=True)
class DeviceOptions(NetworkAlignOptions):
    device: str = option("cpu", "The torch device on which a network scores frames.")


ARGUMENTS = "DATA LANG MODEL_DIR ALI_DIR"
OPTIONS = (
    *(AlignStepOptions(), AlignOptions(), FmllrOptions(), JobOptions(), MemoryOptions()),
    *(DeviceOptions(), ChunkOptions(), NetworkOptions()),
)


def run(call: Call) -> None:
    from kjuicer.steps.align import align

    data, lang, source, directory = call.paths
    options = (call[AlignStepOptions], call[AlignOptions], call[FmllrOptions], call[JobOptions])
    settings = DecodeSettings(
        decode=DecodeOptions(**vars(call[DeviceOptions])),
        chunks=call[ChunkOptions],
        network=call[NetworkOptions],
    )
    align(
        data, lang, source, directory, *options, call[MemoryOptions].cache_mb, settings, call.given
    )
