"""Train a GMM system, as Kaldi's steps/train_KIND.sh does, or a chain model.

  kjuicer train mono DATA LANG DIR                                monophones, from a flat start
  kjuicer train deltas LEAVES GAUSSIANS DATA LANG ALI_DIR DIR     triphones
  kjuicer train lda-mllt LEAVES GAUSSIANS DATA LANG ALI_DIR DIR   triphones on LDA+MLLT features
  kjuicer train sat LEAVES GAUSSIANS DATA LANG ALI_DIR DIR        speaker-adapted triphones
  kjuicer train quick LEAVES GAUSSIANS DATA LANG ALI_DIR DIR      a new tree, from the old GMMs
  kjuicer train chain DATA LANG GMM_DIR DIR                       a network, as an online folder

ALI_DIR comes from kjuicer align, or is the DIR of an earlier system on the same data. After an
interruption, the same command goes on where it stopped.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.options import Options, flag, option
from kjuicer.train import options
from kjuicer.train.chain.options import CHAIN_DEFAULTS
from kjuicer.train.kinds import DEFAULTS, KINDS, check_options

_ARGUMENTS = {"mono": "DATA LANG DIR", "chain": "DATA LANG GMM_DIR DIR"}
_REFUSED = "Refused unless it is empty."


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    stage: int | None = option(
        None, "A run of kjuicer's goes on where it stopped, whatever this is. Kaldi's cannot."
    )
    maxiterinc: int | None = option(None, "train_quick.sh's name for --max-iter-inc.", minimum=1)
    randprune: float = option(4.0, "No effect: LDA and MLLT learn from every frame.")
    batch_size: int = option(750, "No effect: graphs are compiled one at a time.")
    exit_stage: int = option(-100, "Stop early. 0, at which Kaldi does, is refused.")
    phone_map: str = option("", _REFUSED)
    tree_stats_opts: str = option("", _REFUSED)
    cluster_phones_opts: str = option("", _REFUSED)
    compile_questions_opts: str = option("", _REFUSED)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.exit_stage == 0:
            raise KjuicerError("--exit-stage 0 is not supported; --num-iters 1 stops as early")
        for name, value in vars(self).items():
            if isinstance(value, str) and value.strip():
                raise KjuicerError(f"{flag(name)} is not supported; leave it out")


ARGUMENTS = "KIND ARGUMENTS..."
OPTIONS = (
    *DEFAULTS.values(),
    *CHAIN_DEFAULTS.values(),
    JobOptions(),
    options.MemoryOptions(),
    ScriptOptions(),
)


def _check(call: Call, kind: str, rest: list[str]) -> None:
    if kind not in (*KINDS, "chain"):
        raise KjuicerError(f"KIND must be {', '.join(KINDS)} or chain, not '{kind}'")
    names = _ARGUMENTS.get(kind, "LEAVES GAUSSIANS DATA LANG ALI_DIR DIR")
    if len(rest) != len(names.split()):
        raise KjuicerError(f"expected the arguments {kind} {names}; see --help")
    for word in rest[:-4]:
        if not (word.isdecimal() and len(word) < 10 and int(word) > 0):
            raise KjuicerError(f"LEAVES and GAUSSIANS must be numbers above 0, not '{word}'")
    check_options(kind, call.given)


def _check_stage(stage: int | None, directory: Path) -> None:
    if stage is None or (directory / ".work").exists():
        return
    if any(directory.glob("[0-9]*.mdl")):
        raise KjuicerError(
            f"--stage cannot go on from the files that Kaldi left in {directory}; "
            "leave it out, to train from the start"
        )
    logger.info("--stage: %s has no unfinished run, so training starts afresh", directory)


def _schedule(call: Call) -> options.ScheduleOptions:
    schedule = call[options.ScheduleOptions]
    if "realign_iters" in call.given and schedule.realign_iters is None:  # It was given as "".
        schedule = replace(schedule, realign_iters=None if schedule.baum_welch else "none")
    return replace(schedule, max_iter_inc=schedule.max_iter_inc or call[ScriptOptions].maxiterinc)


def _train_chain(call: Call, data: Path, lang: Path, source: Path, directory: Path) -> None:
    from kjuicer.steps.train_chain import ChainPlan, train_chain

    groups: dict[str, Any] = {name: call[type(own)] for name, own in CHAIN_DEFAULTS.items()}
    plan = ChainPlan(**groups, jobs=call[JobOptions])
    train_chain(plan, data, lang, source, directory, call[options.MemoryOptions].cache_mb)


def run(call: Call) -> None:
    kind, *rest = call.arguments
    kind = kind.replace("_", "-")
    _check(call, kind, rest)
    _check_stage(call[ScriptOptions].stage, Path(rest[-1]))
    if kind == "chain":
        return _train_chain(call, *map(Path, rest))

    from kjuicer.steps.train import Plan, train

    groups: dict[str, Any] = {name: call[type(own)] for name, own in DEFAULTS.items()}
    plan = replace(Plan(kind, **groups), schedule=_schedule(call))
    if kind != "mono":
        leaves, gaussians, data, lang, source, directory = rest
        plan = replace(
            plan, num_leaves=int(leaves), num_gaussians=int(gaussians), source=Path(source)
        )
    else:
        data, lang, directory = rest
    cache_mb = call[options.MemoryOptions].cache_mb
    train(plan, Path(data), Path(lang), Path(directory), call[JobOptions], cache_mb)
