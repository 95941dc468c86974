"""Decode a data set and score it, as steps/decode.sh and steps/nnet3/decode.sh do.

The model is in the folder above DECODE_DIR. Writes lat.JOB.gz, log/ and, if the data has
transcripts, wer_LMWT_WIP and scoring_kaldi/best_wer. --acwt is another name for --acoustic-scale.

With an nnet3 model the defaults are --beam 15 --lattice-beam 8 --acwt 0.1. As in Kaldi, a chain
model needs --acwt 1.0 --post-decode-acwt 10.0.
"""

from dataclasses import dataclass, replace

from kjuicer.acoustic.model_dir import NNET3_SEARCH
from kjuicer.cli.command_line import Call, parse
from kjuicer.cli.latgen import KaldiTuning
from kjuicer.cli.scoring import ScoringOptions, prepare_scoring, split_options
from kjuicer.errors import located
from kjuicer.options import Options, option
from kjuicer.search.options import SearchOptions
from kjuicer.steps.decode import DecodeTask, decode
from kjuicer.steps.decode_options import DecodeSettings
from kjuicer.steps.jobs import JobOptions
from kjuicer.steps.score_sources import script_defaults


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    stage: int = option(
        0, "Above 0, or for an nnet3 model above 1, score the lattices without decoding again."
    )
    decode_extra_opts: str = option("", "More options for the search, as --name=value.")
    use_gpu: bool = option(False, "The same as --device cuda.")
    minimize: bool = option(False, "Minimize the lattices.", choices=[False])
    skip_diagnostics: bool = option(False, "No effect: there are no diagnostics to skip.")
    parallel_opts: str = option("", "Ignored, as in Kaldi.")
    ivector_scale: float = option(1.0, "Ignored, as in Kaldi.")


ARGUMENTS = "GRAPH_DIR DATA DECODE_DIR"
OPTIONS = (*DecodeSettings().parts, JobOptions(), ScoringOptions(), ScriptOptions())


def run(call: Call) -> None:
    graph_dir, data, decode_dir = call.paths
    script, jobs = call[ScriptOptions], call[JobOptions]
    settings = DecodeSettings(*(call[type(part)] for part in DecodeSettings().parts))  # type: ignore[arg-type]
    score = prepare_scoring(data, graph_dir, decode_dir, call[ScoringOptions], jobs.cmd)
    defaults = script_defaults(decode_dir, settings) if script.stage <= 1 else {}
    if script.stage <= (defaults == NNET3_SEARCH):
        search = replace(settings.search, **{k: defaults[k] for k in defaults.keys() - call.given})
        with located("--decode-extra-opts"):
            extra = split_options(script.decode_extra_opts)
            search = parse(extra, "", [search, KaldiTuning()])[SearchOptions]
        settings = replace(settings, search=search)
        if script.use_gpu and "device" not in call.given:
            settings = replace(settings, decode=replace(settings.decode, device="cuda"))
        decode(DecodeTask(graph_dir, data, decode_dir, settings), jobs)
    score()
