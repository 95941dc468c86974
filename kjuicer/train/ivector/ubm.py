"""The universal background model: one diagonal GMM of all speech."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.acoustic.gmm import powers_of
from kjuicer.hmm.gmm import DiagGmms, read_gmm
from kjuicer.io.tokens import reading, writing
from kjuicer.train.estimate import gmm_stats, single_gaussians, update_gmms
from kjuicer.train.posteriors import PdfPosteriors
from kjuicer.train.splitting import split_gmms

_FRAMES_A_GAUSSIAN = 1500  # No more are used.
_FEWEST_FRAMES = 50  # For each Gaussian.
_GROWTH = 1.5
_FINAL_PASSES = 6
_PERTURBATION = 0.1


def train_ubm(utterances: Sequence[NDArray], size: int, rng: np.random.Generator) -> DiagGmms:
    """EM on a sample of the frames, while the heaviest Gaussians are split, up to `size`."""
    frames = np.concatenate(utterances)
    frames = frames[rng.permutation(len(frames))[: size * _FRAMES_A_GAUSSIAN]]
    size = max(1, min(size, len(frames) // _FEWEST_FRAMES))
    ubm = single_gaussians(powers_of(torch.from_numpy(frames)).sum(0, True, dtype=torch.float64))
    growing = math.ceil(math.log(size, _GROWTH))
    for number in range(1, growing + _FINAL_PASSES + 1):
        ubm = split_gmms(ubm, min(size, math.ceil(_GROWTH**number)), rng, _PERTURBATION)
        some = frames[: len(ubm.weights) * _FRAMES_A_GAUSSIAN]
        stats = gmm_stats(ubm, some, PdfPosteriors.of_alignment(np.zeros(len(some), np.int32)))
        ubm = update_gmms(ubm, stats)
    return ubm


def save_ubm(path: Path, ubm: DiagGmms) -> None:
    with writing(path) as writer:
        ubm.write_gmms(writer)


def load_ubm(path: Path) -> DiagGmms:
    with reading(path) as reader:
        _, weights, means_invvars, inv_vars = read_gmm(reader)
        return DiagGmms(np.array([0, len(weights)]), weights, means_invvars, inv_vars)
