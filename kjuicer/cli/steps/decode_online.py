"""Decode audio as if it came live and score it, as steps/online/nnet3/decode.sh does.

The model is in the folder above DECODE_DIR, as steps/online/nnet3/prepare_online_decoding.sh makes
it. DATA needs audio, and no features. As in Kaldi, a chain model needs --acwt 1.0
--post-decode-acwt 10.0.
"""

from dataclasses import dataclass, replace

from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.precision import PrecisionOptions
from kjuicer.asr.live.engine import OnlineOptions
from kjuicer.asr.options import DecodeOptions, DecodeSettings, ThreadOptions
from kjuicer.cli.command_line import Call
from kjuicer.cli.scoring import ScoringOptions, prepare_scoring
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import Options, option
from kjuicer.search.graph_dir import LmOptions
from kjuicer.search.options import GMM_STEP_DEFAULTS, SearchOptions
from kjuicer.steps.decode import decode
from kjuicer.steps.decode_online import OnlineStepOptions, OnlineTask
from kjuicer.steps.decode_options import words_dir


@dataclass(frozen=True, kw_only=True)
class ModelChoice(PrecisionOptions, ThreadOptions):
    iter: str | None = option(None, "Use ITER.mdl in place of final.mdl.")
    post_decode_acwt: float = option(
        1.0, "Multiply the lattices' acoustic costs by this. Use 10 for chain models.", above=0
    )


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    stage: int = option(0, "Above 0, score the lattices without decoding again.")
    do_speex_compressing: bool = option(False, "Pass the audio through Speex.", choices=[False])


_PASSED = ("beam", "lattice_beam", "max_active", "min_active", "acoustic_scale")

ARGUMENTS = "GRAPH_DIR DATA DECODE_DIR"
OPTIONS = (
    replace(GMM_STEP_DEFAULTS, beam=15.0, acoustic_scale=0.1),
    *(OnlineOptions(), OnlineStepOptions(), ModelChoice(), LmOptions()),
    *(JobOptions(), ScoringOptions(), ScriptOptions()),
)


def run(call: Call) -> None:
    (graph_dir, data, decode_dir), online, jobs = call.paths, call[OnlineOptions], call[JobOptions]
    score = prepare_scoring(
        data, words_dir(graph_dir, decode_dir), decode_dir, call[ScoringOptions], jobs.cmd
    )
    if call[ScriptOptions].stage <= 0:
        settings = DecodeSettings(
            call[SearchOptions],
            DecodeOptions(**vars(call[ModelChoice])),
            call[LmOptions],
            ChunkOptions(extra_left_context_initial=online.extra_left_context_initial),
        )
        task = OnlineTask(graph_dir, data, decode_dir, settings, online, call[OnlineStepOptions])
        # As in Kaldi, online.conf sets the options of the search that the script does not pass.
        config = task.system().search_defaults.items()
        unset = {name: x for name, x in config if name not in _PASSED and name not in call.given}
        settings = replace(settings, search=replace(settings.search, **unset))
        decode(replace(task, settings=settings), jobs)
    score()
