"""The kinds of component: how wide their output is, and which frames they read."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from kjuicer.acoustic.nnet3.descriptors import FURTHEST, LARGEST_DIM, Descriptor, whole
from kjuicer.errors import KjuicerError

_LARGEST_PATCHES = 1 << 20  # The values that a convolution gathers for a frame.


@dataclass(frozen=True)
class Component:
    """A type, such as ``Tdnn``, and the values after each token, in the file's order."""

    kind: str
    fields: dict[str, list[Any]]

    def get(self, name: str, default: Any = None) -> Any:
        if not self.fields.get(name) and default is None:
            raise KjuicerError(f"<{name}> is missing: the file is corrupt")
        return self.fields[name][0] if self.fields.get(name) else default

    def size(self, name: str, lowest: int = 1, highest: int = LARGEST_DIM) -> int:
        if not lowest <= (size := self.get(name)) <= highest:
            raise KjuicerError(f"<{name}> is {size}, but must be from {lowest} to {highest}")
        return size

    @property
    def output_dim(self) -> int:
        """As the file declares it. A recurrent node's is needed before it can be computed."""
        dim = _OUTPUT_DIMS[self.kind](self)
        if dim < 1 or (dim > LARGEST_DIM and _OUTPUT_DIMS[self.kind] is not _matrix_rows):
            raise KjuicerError(f"its output has {dim} dimensions: the file is corrupt")
        return dim

    def input_from(self, source: Descriptor) -> Descriptor:
        """All that it reads of `source` for one frame of output."""
        if self.kind == "Tdnn":
            offsets = self.get("TimeOffsets").tolist()
            return _spliced(source, offsets, offsets)
        if self.kind == "TimeHeightConvolution":
            offsets = sorted(set(self.get("Offsets")[:, 0].tolist()))
            return _spliced(source, offsets, self.get("RequiredTimeOffsets").tolist())
        if self.kind == "RestrictedAttention":
            return _spliced(source, self._window(""), self._window("Required"))
        if self.kind == "StatisticsPooling":
            left, right = (self.size(f"{side}Context", 0, FURTHEST) for side in ("Left", "Right"))
            return _total(source, range(-left, right + 1, self.size("InputPeriod")))
        if self.kind in ("Constant", "DropoutMask"):  # They read nothing, whatever the node says.
            return Descriptor("Const", size=1)
        return source

    def period_total(self, frames: Descriptor) -> Descriptor:
        """For StatisticsExtraction: the sum of `frames` over the period that a time lies in."""
        period = self.size("OutputPeriod", highest=FURTHEST)
        total = _total(frames, range(0, period, self.size("InputPeriod")))
        return Descriptor("Round", (total,), size=period)

    def _window(self, suffix: str) -> range:
        stride = self.size("TimeStride")
        left, right = (self.size(f"Num{side}Inputs{suffix}", 0) for side in ("Left", "Right"))
        return range(-whole(left * stride, 0), whole(right * stride, 0) + 1, stride)


def _spliced(source: Descriptor, offsets: Collection[int], required: Collection[int]) -> Descriptor:
    """`source` at each offset, side by side. Zeros stand for a frame that is not required."""
    if not 0 < len(offsets) <= 2 * FURTHEST + 1:
        raise KjuicerError(f"it has {len(offsets)} time offsets: the file is corrupt")
    required = set(required)
    parts = (
        source.at(n) if n in required else Descriptor("IfDefined", (source.at(n),)) for n in offsets
    )
    return Descriptor("Splice", tuple(parts))


def _total(source: Descriptor, offsets: range) -> Descriptor:
    return Descriptor("Total", tuple(source.at(n) for n in offsets))


def patch_counts(component: Component) -> list[int]:
    """How many patches the older convolution, or max pooling, has along each axis."""
    is_pooling = component.kind == "Maxpooling"
    axes, window = ("XYZ", "Pool{}Size") if is_pooling else ("XY", "Filt{}Dim")
    counts = []
    for axis in axes:
        length = component.size(f"Input{axis}Dim")
        room = length - component.size(window.format(axis), highest=length)
        counts.append(1 + room // component.size(f"{window[:4]}{axis}Step"))
    return counts


def _convolved_dim(component: Component, field: str, patches: int) -> int:
    filters, patch = component.get(field).shape
    if patches * patch > _LARGEST_PATCHES:
        raise KjuicerError(f"its patches have over {_LARGEST_PATCHES} values a frame")
    return patches * filters


def _time_height_dim(c: Component) -> int:
    patch = len(c.get("Offsets")) * c.size("NumFiltersIn")
    if c.get("LinearParams").shape != (c.get("NumFiltersOut"), patch):
        raise KjuicerError("its filters do not fit its offsets: the file is corrupt")
    return _convolved_dim(c, "LinearParams", c.size("HeightOut"))


def _normalized_dim(c: Component) -> int:
    dim = c.size("InputDim" if "InputDim" in c.fields else "Dim")
    blocks = dim // c.size("BlockDim") if "BlockDim" in c.fields else 1
    return dim + (blocks if c.get("AddLogStddev", False) else 0)


def _attended_dim(c: Component) -> int:
    seen = c.size("NumLeftInputs", 0) + 1 + c.size("NumRightInputs", 0)
    return c.size("NumHeads") * (c.size("ValueDim") + (seen if c.get("OutputContext") else 0))


def _matrix_rows(c: Component) -> int:
    return len(c.get("Params" if c.kind == "Linear" else "LinearParams"))


def _each(kinds: str, dim: Callable[[Component], int]) -> dict[str, Callable[[Component], int]]:
    return dict.fromkeys(kinds.split(), dim)


# By the kind's name, without "Component".
_OUTPUT_DIMS: dict[str, Callable[[Component], int]] = {
    **_each("Affine NaturalGradientAffine FixedAffine BlockAffine Linear Tdnn", _matrix_rows),
    **_each(
        """ScaleAndOffset BatchNorm RectifiedLinear Sigmoid Tanh Softmax LogSoftmax NoOp Dropout
        GeneralDropout SpecAugmentTimeMask ClipGradient BackpropTruncation""",
        lambda c: c.get("Dim"),
    ),
    **_each("Pnorm SumBlock ElementwiseProduct DropoutMask", lambda c: c.get("OutputDim")),
    **_each("PerElementScale NaturalGradientPerElementScale", lambda c: len(c.get("Params"))),
    **_each("Constant ConstantFunction", lambda c: len(c.get("Output"))),
    **_each("GruNonlinearity OutputGruNonlinearity", lambda c: 2 * c.get("CellDim")),
    **_each(
        "RepeatedAffine NaturalGradientRepeatedAffine",
        lambda c: c.get("NumRepeats") * _matrix_rows(c),
    ),
    "PerElementOffset": lambda c: c.get("Dim", len(c.get("Offsets"))),
    "FixedScale": lambda c: len(c.get("Scales")),
    "FixedBias": lambda c: len(c.get("Bias")),
    "SumGroup": lambda c: len(c.get("Sizes")),
    "Permute": lambda c: len(c.get("ColumnMap")),
    "Normalize": _normalized_dim,
    "LstmNonlinearity": lambda c: 2 * c.get("Params").shape[1],
    "TimeHeightConvolution": _time_height_dim,
    "Convolution": lambda c: _convolved_dim(c, "FilterParams", math.prod(patch_counts(c))),
    "Maxpooling": lambda c: math.prod(patch_counts(c)),
    "RestrictedAttention": _attended_dim,
    "StatisticsExtraction": lambda c: (
        1 + c.get("InputDim") * (2 if c.get("IncludeVarinance") else 1)
    ),
    "StatisticsPooling": lambda c: c.size("InputDim") - 1 + c.size("NumLogCountFeatures", 0),
}
SUPPORTED = frozenset(_OUTPUT_DIMS)
# Kaldi's training changes the arrays of these kinds only.
TRAINABLE = frozenset(
    """Affine NaturalGradientAffine BlockAffine RepeatedAffine NaturalGradientRepeatedAffine Linear
    Tdnn PerElementScale NaturalGradientPerElementScale PerElementOffset ScaleAndOffset Constant
    ConstantFunction TimeHeightConvolution Convolution LstmNonlinearity GruNonlinearity
    OutputGruNonlinearity""".split()  # noqa: SIM905
)
# The fields that hold a component's arrays, and their names in torch.
TENSORS = {
    "LinearParams": "weight",
    "Params": "weight",
    "FilterParams": "weight",
    "w_h": "weight",
    "Scales": "weight",
    "BiasParams": "bias",
    "Bias": "bias",
    "Offsets": "bias",
    "Output": "bias",
    "StatsMean": "mean",
    "StatsVar": "variance",
}


def arrays_of(component: Component) -> dict[str, Any]:
    """Those of its fields in `TENSORS` that hold real numbers."""
    arrays = {f: values[0] for f, values in component.fields.items() if f in TENSORS and values}
    return {f: array for f, array in arrays.items() if array.size and array.dtype.kind == "f"}
