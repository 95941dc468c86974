"""A run of training, in *rounds*. After each, the network is judged and a checkpoint is written."""

import json
import time
import zipfile
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kjuicer.io.atomic import atomic_path, write_text
from kjuicer.log import Progress, logger
from kjuicer.train.chain.trainer import Tally, Trainer

CHECKPOINT_VERSION = 1
_SHORTEST_ROUND, _LONGEST_ROUND = 20, 500  # In steps.


@dataclass(frozen=True)
class Verdict:
    """On the held-out speech."""

    objective: float
    cost: float  # What the best model is chosen by: the lowest wins.
    notes: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Round:
    step: int
    objective: float  # On the round's own batches.
    verdict: Verdict
    seconds: float  # Of the run so far.


@dataclass(frozen=True)
class Course:
    """How a run is kept and judged.

    Attributes:
        checkpoint: a file of arrays, with no pickle in it.
        identity: a checkpoint is taken up only if it was written with the same.
        judge: the verdict on the network as it is. It is given the first, once there is one.
    """

    checkpoint: Path
    identity: str
    log_dir: Path
    judge: Callable[[Verdict | None], Verdict]
    num_rounds: int = 20


def run_rounds(trainer: Trainer, course: Course) -> list[Round]:
    """The first round has no steps. The leader's network ends as it was after the best."""
    history, best = _resumed(trainer, course)
    leads, total = trainer.team.leads, trainer.num_steps
    count = max(min(course.num_rounds, total // _SHORTEST_ROUND), total // _LONGEST_ROUND, 1)
    ends = sorted({total * number // count for number in range(count + 1)})
    done = history[-1].step if history else 0
    started = time.monotonic() - (history[-1].seconds if history else 0)
    with Progress("training", total - done, "step") as progress, torch.random.fork_rng(devices=[]):
        for end in ends[len(history) :]:
            tally = Tally()
            for number in range(done + 1, end + 1):
                trainer.step(number, tally)
                progress.advance(leads)
            done = end
            if leads:
                verdict = course.judge(history[0].verdict if history else None)
                history.append(Round(end, tally.average, verdict, time.monotonic() - started))
                if best_round(history) is history[-1]:
                    best = {k: v.clone() for k, v in trainer.network.state_dict().items()}
                _save(trainer, course, history, best)
                _report(history, total, course.log_dir)
    if leads:
        trainer.network.load_state_dict(best)
    return history


def best_round(history: list[Round]) -> Round:
    """Of equal ones, the first. A cost that is not finite never wins."""
    costs = np.nan_to_num([item.verdict.cost for item in history], nan=np.inf, neginf=np.inf)
    return history[int(costs.argmin())]


def _groups(trainer: Trainer, best: dict[str, Tensor]) -> dict[str, Tensor]:
    groups = {"now": trainer.network.state_dict(), "best": best, "aids": trainer.optimizer.state}
    return {f"{group}:{name}": x for group, own in groups.items() for name, x in own.items()}


def _save(trainer: Trainer, course: Course, history: list[Round], best: dict[str, Tensor]) -> None:
    arrays = {name: tensor.cpu().numpy() for name, tensor in _groups(trainer, best).items()}
    about = [CHECKPOINT_VERSION, course.identity, list(map(asdict, history))]
    with atomic_path(course.checkpoint) as draft, draft.open("wb") as stream:
        np.savez(stream, about=np.array(json.dumps(about)), **arrays)  # type: ignore[arg-type]


def _resumed(trainer: Trainer, course: Course) -> tuple[list[Round], dict[str, Tensor]]:
    best = {name: tensor.clone() for name, tensor in trainer.network.state_dict().items()}
    tensors = _groups(trainer, best)
    try:
        with np.load(course.checkpoint, allow_pickle=False) as stored:
            version, identity, rounds = json.loads(str(stored["about"]))
            if (version, identity) != (CHECKPOINT_VERSION, course.identity):
                return [], best
            arrays = {name: stored[name] for name in tensors}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return [], best
    for name, tensor in tensors.items():
        tensor.copy_(torch.from_numpy(arrays[name]))
    history = [Round(**fields | {"verdict": Verdict(**fields["verdict"])}) for fields in rounds]
    if trainer.team.leads:
        logger.info("Resuming the network after step %d", history[-1].step)
    return history, best


def _report(history: list[Round], total: int, folder: Path) -> None:
    last = history[-1]
    if last.step:
        left = timedelta(seconds=round(last.seconds / last.step * (total - last.step)))
        message = "Step %d of %d: objective %.4f, held out %.4f; %s left"
        logger.info(message, last.step, total, last.objective, last.verdict.objective, left)
    rows = (
        f"{r.step} {r.objective:.4f} {r.verdict.objective:.4f} {r.seconds:.0f}\n" for r in history
    )
    write_text(folder / "objectives.txt", "# step training held-out seconds\n" + "".join(rows))
    if len(history) > 2:
        _plot(history[1:], folder / "objectives.png")


def _plot(history: list[Round], path: Path) -> None:
    try:
        from matplotlib.figure import Figure
    except ImportError:  # It is an extra, and objectives.txt has the figures.
        return
    figure = Figure((6, 4), layout="constrained")
    axes, steps = figure.subplots(), [item.step for item in history]
    axes.plot(steps, [item.objective for item in history], label="training")
    axes.plot(steps, [item.verdict.objective for item in history], label="held out")
    axes.set(xlabel="step", ylabel="LF-MMI objective for each frame")
    axes.legend()
    with atomic_path(path) as draft:
        figure.savefig(draft, format="png", dpi=110)
