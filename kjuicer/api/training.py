"""Training a GMM system or a chain model, and tuning a chain model."""

import os
from numbers import Integral
from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import with_arguments
from kjuicer.steps import finetune as tuning_step
from kjuicer.steps import train_chain as chain_step
from kjuicer.steps.train import Plan, train
from kjuicer.train.chain.options import CHAIN_DEFAULTS
from kjuicer.train.kinds import DEFAULTS, KINDS, check_options
from kjuicer.train.options import MemoryOptions
from kjuicer.train.tuning.options import TUNE_DEFAULTS


def _check_path(data: object) -> None:
    if not isinstance(data, str | os.PathLike):
        raise KjuicerError("data must be a path, which jobs can open; save cuts with cuts.to_file")


def train_gmm(
    kind: str,
    data: str | Path,
    lang_dir: str | Path,
    model_dir: str | Path,
    *,
    alignments: str | Path | None = None,
    leaves: int | None = None,
    gaussians: int | None = None,
    **options: Any,
) -> Path:
    """Train a GMM system, as ``kjuicer train`` does. Returns its folder.

    After an interruption, the same call goes on where it stopped.

    Args:
        kind: "mono", which starts flat; or triphones: "deltas", "lda-mllt", "sat" or "quick".
        data: a Kaldi data directory with features, or the name of a Lhotse manifest.
        lang_dir: a lang directory, as from `prepare_lang`.
        model_dir: where to write.
        alignments: for triphones, the folder of an earlier system on the same data, or the output
            of ``kjuicer align``.
        leaves: for triphones, the most tied states.
        gaussians: how many Gaussians to reach. Monophones have 1000 by default.
        **options: any other option of ``kjuicer train``, such as `num_iters` or `nj`.

    Example::

        mono = kjuicer.train_gmm("mono", "data/train", "data/lang", "exp/mono")
        kjuicer.train_gmm(
            "deltas", "data/train", "data/lang", "exp/tri1",
            alignments=mono, leaves=2000, gaussians=10000,
        )
    """
    kind = kind.replace("_", "-")
    if kind not in KINDS:
        raise KjuicerError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    _check_path(data)
    for name, count in (("leaves", leaves), ("gaussians", gaussians)):
        if count is not None and not (isinstance(count, Integral) and count > 0):
            raise KjuicerError(f"{name} must be a whole number above 0, not {count!r}")
    if kind != "mono" and None in (alignments, leaves, gaussians):
        raise KjuicerError(f"a {kind} system needs alignments, leaves and gaussians")
    if kind == "mono" and (alignments, leaves) != (None, None):
        raise KjuicerError("monophones start flat; leave out alignments and leaves")
    if kind == "mono" and gaussians is not None:
        options, gaussians = {"totgauss": gaussians, **options}, None
    check_options(kind, options)
    parts: list[Any] = with_arguments([*DEFAULTS.values(), JobOptions(), MemoryOptions()], options)
    *groups, jobs, memory = parts
    source = None if alignments is None else Path(alignments)
    sizes = int(leaves or 0), int(gaussians or 0)
    plan = Plan(kind, *sizes, source, **dict(zip(DEFAULTS, groups, strict=True)))
    train(plan, Path(data), Path(lang_dir), Path(model_dir), jobs, memory.cache_mb)
    return Path(model_dir)


def train_chain(
    data: str | Path,
    lang_dir: str | Path,
    gmm_dir: str | Path,
    model_dir: str | Path,
    **options: Any,
) -> Path:
    """Train a chain model, as ``kjuicer train chain`` does. Returns its folder, an online one.

    After an interruption, the same call goes on where it stopped.

    Args:
        data: a Kaldi data directory with audio and the GMMs' features, or a Lhotse manifest's name.
        lang_dir: a lang directory, as from `prepare_lang`.
        gmm_dir: a GMM system, or its alignments or lattices of the data.
        model_dir: where to write.
        **options: any option of ``kjuicer train chain``, such as `xconfig` or `num_epochs`.

    Example::

        kjuicer.train_chain("data/train", "data/lang", "exp/tri3", "exp/tdnn")
        kjuicer.make_graph("data/lang", "exp/tdnn", "exp/tdnn/graph", self_loop_scale=1.0)
    """
    _check_path(data)
    defaults = [*CHAIN_DEFAULTS.values(), JobOptions(), MemoryOptions()]
    parts: list[Any] = with_arguments(defaults, options)
    *groups, jobs, memory = parts
    plan = chain_step.ChainPlan(**dict(zip(CHAIN_DEFAULTS, groups, strict=True)), jobs=jobs)
    paths = Path(data), Path(lang_dir), Path(gmm_dir), Path(model_dir)
    chain_step.train_chain(plan, *paths, memory.cache_mb)
    return Path(model_dir)


def finetune(
    model_dir: str | Path, data: str | Path, out_dir: str | Path, **options: Any
) -> tuple[ErrorCounts, ErrorCounts] | None:
    """Tune a chain model on your own speech, as ``kjuicer finetune`` does.

    Returns the errors on the held-out speech, before and after. Under torchrun, every process but
    the first gets None.

    Args:
        model_dir: a Kaldi, online or Vosk folder.
        data: a data directory, a Lhotse manifest's name, or a folder such as of a.wav with a.txt.
        out_dir: a new folder, which becomes one of the same kind.
        **options: any option of ``kjuicer finetune``, such as `keep_original` or `num_epochs`.

    Example::

        before, after = kjuicer.finetune("vosk-model-small-en-us-0.15", "recordings", "tuned")
    """
    _check_path(data)
    parts: list[Any] = with_arguments([*TUNE_DEFAULTS.values(), JobOptions()], options)
    *groups, jobs = parts
    plan = tuning_step.TunePlan(**dict(zip(TUNE_DEFAULTS, groups, strict=True)), jobs=jobs)
    result = tuning_step.finetune(plan, Path(model_dir), Path(data), Path(out_dir))
    return None if result is None else (result.before, result.after)
