"""Components as training starts them, with the fields that Kaldi's reader expects, in its order."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.nnet3.components import Component

_RANKS = 20, 80  # Of Kaldi's natural gradient, should Kaldi go on training the model.
_HISTORY = 2000.0
_ALPHA = 4.0


@dataclass(frozen=True)
class Learning:
    """What an xconfig line says about training a matrix. A `stddev` of None follows its width."""

    rng: np.random.Generator
    rate_factor: float = 1.0
    max_change: float = 0.75
    l2: float = 0.0
    stddev: float | None = None

    def fields(self) -> dict[str, Any]:
        return {
            "LearningRateFactor": self.rate_factor,
            "MaxChange": self.max_change,
            "L2Regularize": self.l2,
            "LearningRate": 0.001,
        }

    def matrix(self, rows: int, columns: int) -> NDArray[np.float32]:
        stddev = 1 / math.sqrt(columns) if self.stddev is None else self.stddev
        return stddev * self.rng.standard_normal((rows, columns), np.float32)


def component(kind: str, **fields: Any) -> Component:
    """A tuple is the several values of one field, or none."""
    lists = {name: list(v) if isinstance(v, tuple) else [v] for name, v in fields.items()}
    return Component(kind, lists)


def _zeros(size: int) -> NDArray[np.float32]:
    return np.zeros(size, np.float32)


def _ranks(rows: int, columns: int) -> tuple[int, int]:
    return min(_RANKS[0], (columns + 1) // 2), min(_RANKS[1], (rows + 1) // 2)


def affine(inputs: int, outputs: int, learning: Learning, constraint: float = 0.0) -> Component:
    rank_in, rank_out = _ranks(outputs, inputs)
    return component(
        "NaturalGradientAffine",
        **learning.fields(),
        LinearParams=learning.matrix(outputs, inputs),
        BiasParams=_zeros(outputs),
        RankIn=rank_in,
        RankOut=rank_out,
        OrthonormalConstraint=constraint,
        UpdatePeriod=4,
        NumSamplesHistory=_HISTORY,
        Alpha=_ALPHA,
    )


def linear(inputs: int, outputs: int, learning: Learning, constraint: float) -> Component:
    return component(
        "Linear",
        **learning.fields(),
        Params=learning.matrix(outputs, inputs),
        OrthonormalConstraint=constraint,
        UseNaturalGradient=True,
        RankInOut=_ranks(outputs, inputs),
        Alpha=_ALPHA,
        NumSamplesHistory=_HISTORY,
        UpdatePeriod=4,
    )


def tdnn(
    inputs: int, outputs: int, offsets: list[int], learning: Learning, is_bottleneck: bool
) -> Component:
    """A bottleneck has no bias, and is kept semi-orthogonal."""
    columns = inputs * len(offsets)
    return component(
        "Tdnn",
        **learning.fields(),
        TimeOffsets=np.array(offsets, np.int32),
        LinearParams=learning.matrix(outputs, columns),
        BiasParams=_zeros(0 if is_bottleneck else outputs),
        OrthonormalConstraint=-1.0 if is_bottleneck else 0.0,
        UseNaturalGradient=True,
        NumSamplesHistory=_HISTORY,
        AlphaInOut=(_ALPHA, _ALPHA),
        RankInOut=_ranks(outputs, columns),
    )


def convolution(
    filters: tuple[int, int],
    heights: tuple[int, int, int],
    offsets: list[tuple[int, int]],
    required_times: list[int],
    learning: Learning,
) -> Component:
    """`filters` are those in and out; `heights` those in and out, and the step between them."""
    columns = len(offsets) * filters[0]
    return component(
        "TimeHeightConvolution",
        **learning.fields(),
        Model=(),
        ConvolutionModel=(),
        NumFiltersIn=filters[0],
        NumFiltersOut=filters[1],
        HeightIn=heights[0],
        HeightOut=heights[1],
        HeightSubsampleOut=heights[2],
        Offsets=np.array(offsets, np.int32),
        RequiredTimeOffsets=np.array(required_times, np.int32),
        **{"/ConvolutionModel": ()},
        LinearParams=learning.matrix(filters[1], columns),
        BiasParams=_zeros(filters[1]),
        MaxMemoryMb=200.0,
        UseNaturalGradient=True,
        NumMinibatchesHistory=4.0,
        AlphaInOut=(_ALPHA, _ALPHA),
        RankInOut=_ranks(filters[1], columns),
    )


def fixed_affine(weights: NDArray, biases: NDArray) -> Component:
    return component(
        "FixedAffine", LinearParams=weights.astype(np.float32), BiasParams=biases.astype(np.float32)
    )


def nonlinearity(kind: str, dim: int) -> Component:
    return component(
        kind,
        Dim=dim,
        ValueAvg=_zeros(0),
        DerivAvg=_zeros(0),
        Count=0.0,
        OderivRms=_zeros(0),
        OderivCount=0.0,
        NumDimsSelfRepaired=0.0,
        NumDimsProcessed=0.0,
    )


def batch_norm(dim: int, block: int, target_rms: float) -> Component:
    return component(
        "BatchNorm",
        Dim=dim,
        BlockDim=block,
        Epsilon=0.001,
        TargetRms=target_rms,
        TestMode=False,
        Count=1.0,
        StatsMean=_zeros(block),
        StatsVar=np.ones(block, np.float32),
    )


def renorm(dim: int, target_rms: float) -> Component:
    return component("Normalize", InputDim=dim, TargetRms=target_rms, AddLogStddev=False)


def no_op(dim: int) -> Component:
    return component("NoOp", Dim=dim, BackpropScale=1.0)


def dropout(dim: int, proportion: float) -> Component:
    return component(
        "Dropout", Dim=dim, DropoutProportion=proportion, DropoutPerFrame=False, TestMode=False
    )


def shared_dropout(dim: int, proportion: float, **more: Any) -> Component:
    """One mask serves all frames of a sequence."""
    return component(
        "GeneralDropout", Dim=dim, BlockDim=dim, TimePeriod=0, DropoutProportion=proportion, **more
    )
