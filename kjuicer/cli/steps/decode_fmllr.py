"""Decode with a speaker-adapted system and score it, as steps/decode_fmllr.sh does.

The model is in the folder above DECODE_DIR. Writes what decode writes, each speaker's transform in
trans.JOB, and the speaker-independent pass in DECODE_DIR.si.
"""

from dataclasses import dataclass, replace

from kjuicer.asr.options import DecodeOptions, DecodeSettings, ThreadOptions
from kjuicer.cli.command_line import Call
from kjuicer.cli.scoring import ScoringOptions, prepare_scoring
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import Options, option
from kjuicer.search.graph_dir import LmOptions
from kjuicer.search.options import SearchOptions
from kjuicer.steps.decode_options import AdaptOptions
from kjuicer.train.options import FmllrOptions


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    stage: int = option(0, "From 1, keep the first pass that is there. From 5, only score.")
    max_fmllr_jobs: int = option(
        25, "If given, it sets --max-jobs-run: a job does all passes for its speakers."
    )
    parallel_opts: str = option("", "Ignored, as in Kaldi.")


ARGUMENTS = "GRAPH_DIR DATA DECODE_DIR"
OPTIONS = (
    DecodeSettings().search,
    LmOptions(),
    AdaptOptions(),
    FmllrOptions(),
    ThreadOptions(),
    JobOptions(),
    ScoringOptions(),
    ScriptOptions(),
)


def run(call: Call) -> None:
    from kjuicer.steps.decode_fmllr import FmllrTask, decode_fmllr

    graph_dir, data, decode_dir = call.paths
    adapt, jobs, stage = call[AdaptOptions], call[JobOptions], call[ScriptOptions].stage
    options = replace(DecodeOptions(model=adapt.adapt_model), **vars(call[ThreadOptions]))
    settings = DecodeSettings(search=call[SearchOptions], decode=options, lm=call[LmOptions])
    task = FmllrTask(graph_dir, data, decode_dir, settings, adapt, call[FmllrOptions])
    results = [task.si_dir, decode_dir] if stage <= 0 and not adapt.si_dir else [decode_dir]
    scorers = [prepare_scoring(data, graph_dir, d, call[ScoringOptions], jobs.cmd) for d in results]
    if "max_fmllr_jobs" in call.given:
        jobs = replace(jobs, max_jobs_run=max(call[ScriptOptions].max_fmllr_jobs, 1))
    if stage <= 4:
        decode_fmllr(task, jobs, run_first_pass=stage <= 0)
    for score in scorers:
        score()
