"""CMVN, deltas, splicing and linear transforms of a [frames, dim] matrix, as Kaldi has them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class CmvnOptions(Options):
    norm_means: bool = option(True, "Subtract the mean.")
    norm_vars: bool = option(False, "Divide by the standard deviation.")
    skip_dims: str = option("", "Dimensions to leave as they are, such as 13:14:15.")
    reverse: bool = option(False, "Undo the normalization.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.norm_vars and not self.norm_means:
            raise KjuicerError("--norm-vars=true needs --norm-means=true")
        if self.skip_dims and not all(d.isdecimal() for d in self.skip_dims.split(":")):
            raise KjuicerError(f"--skip-dims must be like 13:14:15, not '{self.skip_dims}'")


@dataclass(frozen=True, kw_only=True)
class DeltaOptions(Options):
    delta_order: int = option(2, "How many derivatives to add.", minimum=0, maximum=100)
    delta_window: int = option(2, "Frames on each side for a derivative.", minimum=1, maximum=999)
    truncate: int = option(0, "If above 0, first keep only this many dimensions.", minimum=0)


@dataclass(frozen=True, kw_only=True)
class SpliceOptions(Options):
    left_context: int = option(4, "Frames before.", minimum=0, maximum=999)
    right_context: int = option(4, "Frames after.", minimum=0, maximum=999)


def cmvn_stats(features: NDArray, weights: NDArray | None = None) -> NDArray[np.float64]:
    """[2, dim + 1]: the sums and the count, then the sums of squares. Statistics add up.

    Frames with NaN or infinity are left out, so that one bad utterance spoils no other.
    """
    finite = np.isfinite(features).all(axis=1)
    frames = features[finite].astype(np.float64)
    counts = np.ones(len(frames)) if weights is None else weights[finite].astype(np.float64)
    sums = np.stack([counts @ frames, counts @ np.square(frames)])
    return np.column_stack([sums, [counts.sum(), 0]])


def apply_cmvn(features: NDArray, stats: NDArray, options: CmvnOptions) -> NDArray:
    if not options.norm_means:
        return features
    dim = features.shape[1]
    if stats.shape not in ((2, dim + 1), (1 + options.norm_vars, dim + 1)):
        raise KjuicerError(
            f"the features have dimension {dim}, but the CMVN statistics have dimension "
            f"{stats.shape[-1] - 1}; compute them again from these features"
        )
    count = float(stats[0, dim])
    if not count >= 1:
        raise KjuicerError(f"the CMVN statistics count {count:g} frames; compute them again")
    mean, deviation = stats[0, :dim] / count, np.ones(dim)
    if options.norm_vars:
        deviation = np.sqrt(np.maximum(stats[1, :dim] / count - mean * mean, 1e-20))
    skipped = [int(d) for d in options.skip_dims.split(":") if d]
    if max(skipped, default=0) >= dim:
        raise KjuicerError(f"--skip-dims={options.skip_dims} is beyond the dimension {dim}")
    mean[skipped], deviation[skipped] = 0, 1
    scale, offset = (deviation, mean) if options.reverse else (1 / deviation, -mean / deviation)
    return features * scale.astype(np.float32) + offset.astype(np.float32)


def _shifted(features: NDArray, left: int, right: int) -> list[NDArray]:
    """The frames at each offset from -left to right. The edges repeat."""
    padded = features[np.clip(np.arange(-left, len(features) + right), 0, len(features) - 1)]
    return [padded[shift : shift + len(features)] for shift in range(left + right + 1)]


def add_deltas(features: NDArray, options: DeltaOptions) -> NDArray:
    if options.truncate > features.shape[1]:
        raise KjuicerError(f"cannot truncate dimension {features.shape[1]} to {options.truncate}")
    features = features[:, : options.truncate or None]
    ramp = np.arange(-options.delta_window, options.delta_window + 1)
    taps, parts = np.ones(1), [features]
    for _ in range(options.delta_order):
        taps = np.convolve(taps, ramp / np.sum(ramp * ramp))
        frames = _shifted(features, len(taps) // 2, len(taps) // 2)
        parts.append(np.zeros_like(features))
        for tap, frame in zip(taps.tolist(), frames, strict=True):
            parts[-1] += tap * frame
    return np.concatenate(parts, axis=1)


def splice(features: NDArray, options: SpliceOptions) -> NDArray:
    return np.concatenate(_shifted(features, options.left_context, options.right_context), axis=1)


def apply_transform(features: NDArray, matrix: NDArray) -> NDArray:
    """`matrix` is linear, [out, dim], or affine, [out, dim + 1]."""
    dim = features.shape[1]
    if matrix.shape[1] not in (dim, dim + 1):
        raise KjuicerError(
            f"the transform has {matrix.shape[1]} columns, but the features have dimension {dim}: "
            "they are not the kind that the model was trained on"
        )
    matrix = matrix.astype(features.dtype, copy=False)
    product = features @ matrix[:, :dim].T
    return product + matrix[:, dim] if matrix.shape[1] > dim else product
