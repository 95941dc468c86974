"""The defaults of training, by the hours of speech."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sizes:
    up_to_hours: float
    leaves: int
    ivector_dim: int
    gaussians: int
    dim: int
    bottleneck: int
    layers: int


_SIZES = (
    Sizes(2, 500, 20, 64, 256, 48, 6),
    Sizes(15, 1500, 40, 128, 512, 64, 9),
    Sizes(150, 3500, 100, 512, 1024, 128, 12),
    Sizes(np.inf, 6000, 100, 512, 1536, 160, 16),
)
LEARNING_RATE = 0.02
_HOURS, _EPOCHS = (0.5, 5, 100, 1000), (12, 8, 4, 2)


def sizes_for(hours: float) -> Sizes:
    return next(sizes for sizes in _SIZES if hours <= sizes.up_to_hours)


def epochs_for(hours: float) -> float:
    return round(float(np.interp(np.log(hours), np.log(_HOURS), _EPOCHS)), 1)


def default_xconfig(sizes: Sizes, feature_dim: int, ivector_dim: int, is_mfcc: bool) -> str:
    """A TDNN-F with SpecAugment. The dimension of its outputs is left to the tree."""
    lines = [f"input name=ivector dim={ivector_dim}"] if ivector_dim else []
    lines.append(f"input name=input dim={feature_dim}")
    if is_mfcc:
        lines.append("idct-layer name=filters")
    joined = "Append(delta, Scale(0.4, ReplaceIndex(ivector, t, 0)))" if ivector_dim else "delta"
    lines += [
        "batchnorm-component name=normalized",
        "spec-augment-layer name=masked freq-max-proportion=0.3 time-zeroed-proportion=0.1",
        "delta-layer name=delta",
        f"relu-batchnorm-layer name=tdnn1 dim={sizes.dim} input={joined}",
    ]
    for number, stride in enumerate([1, 0] + [3] * (sizes.layers - 2), 2):
        shape = f"dim={sizes.dim} bottleneck-dim={sizes.bottleneck} time-stride={stride}"
        lines.append(f"tdnnf-layer name=tdnnf{number} {shape}")
    small = 2 * sizes.bottleneck
    prefinal = f"input=prefinal-l big-dim={sizes.dim} small-dim={small}"
    lines += [
        f"linear-component name=prefinal-l dim={small} orthonormal-constraint=-1",
        f"prefinal-layer name=prefinal-chain {prefinal}",
        f"output-layer name=output dim={sizes.leaves} include-log-softmax=false",
        f"output-layer name=output-xent input=prefinal-l dim={sizes.leaves}",
    ]
    return "".join(f"{line}\n" for line in lines)
