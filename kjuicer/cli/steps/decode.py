"""Decode a data set and score it, as steps/decode.sh and steps/nnet3/decode.sh do.

The model is in the folder above DECODE_DIR, or else in that above GRAPH_DIR. Writes lat.JOB.gz,
log/ and, if the data has transcripts, wer_LMWT_WIP and scoring_kaldi/best_wer.
--acwt is another name for --acoustic-scale.

With an nnet3 model the defaults are --beam 15 --lattice-beam 8 --acwt 0.1. As in Kaldi, a chain
model needs --acwt 1.0 --post-decode-acwt 10.0.

A Vosk model's folder or a Hugging Face CTC model may stand in place of GRAPH_DIR. Then words.txt is
written too. For a CTC model, LMWT is 10 times the LM weight.
"""

from dataclasses import dataclass, replace
from typing import Any

from kjuicer.acoustic.model_dir import NNET3_SEARCH
from kjuicer.asr.options import DecodeSettings
from kjuicer.cli.command_line import Call, parse
from kjuicer.cli.latgen import SearchTuning
from kjuicer.cli.scoring import ScoringOptions, prepare_scoring, split_options
from kjuicer.errors import located
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import Options, option
from kjuicer.search.options import SearchOptions
from kjuicer.search.shaping import LatticeShape
from kjuicer.steps.decode import DecodeTask, decode
from kjuicer.steps.decode_ctc import CtcDecodeTask
from kjuicer.steps.decode_options import decode_system, words_dir


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    stage: int = option(
        0, "Above 0, or for an nnet3 model above 1, score the lattices without decoding again."
    )
    decode_extra_opts: str = option("", "More options for the search, as --name=value.")
    use_gpu: bool = option(False, "The same as --device cuda.")
    minimize: bool = option(False, "Minimize the lattices.")
    skip_diagnostics: bool = option(False, "No effect: there are no diagnostics to skip.")
    parallel_opts: str = option("", "Ignored, as in Kaldi.")
    ivector_scale: float = option(1.0, "Ignored, as in Kaldi.")


ARGUMENTS = "GRAPH_DIR DATA DECODE_DIR"
OPTIONS = (*DecodeSettings().parts, JobOptions(), ScoringOptions(), ScriptOptions())


def run(call: Call) -> None:
    graph_dir, data, decode_dir = call.paths
    stage, jobs = call[ScriptOptions].stage, call[JobOptions]
    words = words_dir(graph_dir, decode_dir)
    score = prepare_scoring(data, words, decode_dir, call[ScoringOptions], jobs.cmd)
    if stage <= 1:
        settings = _settings(call)
        system = decode_system(decode_dir, settings, graph_dir)
        defaults = system.script_defaults
        if stage <= 0 or defaults is NNET3_SEARCH:  # That script counts its stages from 1.
            settings, shape = _with_defaults(settings, call, defaults)
            task = DecodeTask if system.has_fixed_words else CtcDecodeTask
            decode(task(graph_dir, data, decode_dir, settings, shape=shape), jobs)
    score()


def _settings(call: Call) -> DecodeSettings:
    parts: list[Any] = [call[type(part)] for part in DecodeSettings().parts]
    settings, script = DecodeSettings(*parts), call[ScriptOptions]
    settings.check()
    options = settings.decode
    if script.use_gpu and "device" not in call.given:
        options = replace(options, device="cuda")
    return replace(settings, decode=options)


def _with_defaults(
    settings: DecodeSettings, call: Call, defaults: dict[str, Any]
) -> tuple[DecodeSettings, LatticeShape]:
    settings = settings.with_arguments({k: defaults[k] for k in defaults.keys() - call.given})
    with located("--decode-extra-opts"):
        extra = split_options(call[ScriptOptions].decode_extra_opts)
        shape = LatticeShape(minimize=call[ScriptOptions].minimize)
        parsed = parse(extra, "", [settings.search, shape, SearchTuning()])
    return replace(settings, search=parsed[SearchOptions]), parsed[LatticeShape]
