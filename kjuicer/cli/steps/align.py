"""Align transcripts with their audio, as steps/align_si.sh and steps/align_fmllr.sh do.

Writes ali.JOB.gz, words.ctm, phones.ctm, a copy of the model, and failed.txt, which names each
utterance that could not be aligned. A SAT model is adapted to each speaker first.

With an nnet3 model or --network it serves for steps/nnet3/align.sh. For a chain model, all the
scales of --scale-opts are 1 by default.

With no LANG, MODEL_DIR may be any model that transcribe takes, and the words are pronounced as it
has them. Then only the CTM files and failed.txt are written. A CTC model's phones are its tokens.
"""

from dataclasses import dataclass, replace

from kjuicer.acoustic.hybrid_options import NetworkOptions
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.asr.options import DecodeOptions, DecodeSettings, NetworkAlignOptions
from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import Options, field_kinds, flag, option
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.options import AlignStepOptions, FmllrOptions, MemoryOptions


@dataclass(frozen=True, kw_only=True)
class DeviceOptions(NetworkAlignOptions):
    device: str = option("cpu", "The torch device on which a network scores frames.")


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    use_gpu: bool = option(False, "The same as --device cuda.")
    loose: bool = option(
        False, "With no LANG: leave out text that is not spoken, and speech that is not written."
    )
    confidences: bool = option(False, "With no LANG: give words.ctm a column of confidences.")
    stage: int = option(0, "No effect: a run that was interrupted goes on where it stopped.")


_NEED_LANG = {*field_kinds(FmllrOptions()), "fmllr", "lattices", "use_graphs", "graphs_scp"}

ARGUMENTS = "DATA [LANG] MODEL_DIR ALI_DIR"
OPTIONS = (
    *(AlignStepOptions(), AlignOptions(), FmllrOptions(), JobOptions(), MemoryOptions()),
    *(DeviceOptions(), ChunkOptions(), NetworkOptions(), ScriptOptions()),
)


def run(call: Call) -> None:
    from kjuicer.steps.align import align
    from kjuicer.steps.align_words import WordAlignTask, align_words

    given = call.paths if call.arguments[-1] else call.paths[:-1]  # Three are padded to four.
    data, *langs, source, directory = given
    options = (call[AlignStepOptions], call[AlignOptions], call[FmllrOptions], call[JobOptions])
    network = call[DeviceOptions]
    if call[ScriptOptions].use_gpu and "device" not in call.given:
        network = replace(network, device="cuda")
    settings = DecodeSettings(
        decode=DecodeOptions(**vars(network)),
        chunks=call[ChunkOptions],
        network=call[NetworkOptions],
    )
    loose, confidences = call[ScriptOptions].loose, call[ScriptOptions].confidences
    if (loose or confidences) and langs:
        raise KjuicerError("--loose and --confidences give no Kaldi alignments; leave out LANG")
    if not langs:
        for name in sorted(call.given & _NEED_LANG):
            raise KjuicerError(
                f"{flag(name)} is for Kaldi's alignments; give a LANG, or leave it out"
            )
        own = {name: x for name, x in vars(call[AlignOptions]).items() if name in call.given}
        textgrids = call[AlignStepOptions].textgrids
        task = WordAlignTask(source, data, settings, textgrids, own, loose, confidences)
        align_words(task, directory, call[JobOptions])
        return
    cache_mb = call[MemoryOptions].cache_mb
    align(data, langs[0], source, directory, *options, cache_mb, settings, call.given)
