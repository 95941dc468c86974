"""Decode a data set and score it, as steps/decode.sh does.

The model is in the folder above DECODE_DIR. Writes lat.JOB.gz, log/ and, if the data has
transcripts, wer_LMWT_WIP and scoring_kaldi/best_wer. --acwt is another name for --acoustic-scale.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call, parse
from kjuicer.cli.latgen import KaldiTuning
from kjuicer.cli.scoring import ScoringOptions, prepare_scoring, split_options
from kjuicer.errors import located
from kjuicer.options import Options, option
from kjuicer.search.options import GMM_STEP_DEFAULTS, SearchOptions
from kjuicer.steps.decode import DecodeOptions, decode
from kjuicer.steps.jobs import JobOptions


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    stage: int = option(0, "Above 0, score the lattices that are there without decoding again.")
    decode_extra_opts: str = option("", "More options for the search, as --name=value.")
    parallel_opts: str = option("", "Ignored, as in Kaldi.")


ARGUMENTS = "GRAPH_DIR DATA DECODE_DIR"
OPTIONS = (GMM_STEP_DEFAULTS, DecodeOptions(), JobOptions(), ScoringOptions(), ScriptOptions())


def run(call: Call) -> None:
    graph_dir, data, decode_dir = call.paths
    script, jobs = call[ScriptOptions], call[JobOptions]
    with located("--decode-extra-opts"):
        extra = split_options(script.decode_extra_opts)
        search = parse(extra, "", [call[SearchOptions], KaldiTuning()])[SearchOptions]
    score = prepare_scoring(data, graph_dir, decode_dir, call[ScoringOptions], jobs.cmd)
    if script.stage <= 0:
        decode(graph_dir, data, decode_dir, call[DecodeOptions], search, jobs)
    score()
