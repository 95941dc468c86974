"""The common components in NumPy, so that decoding on the CPU needs no torch.

They compute what those in layers.py do, and the tests compare the two. Any other kind runs there.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.acoustic.affine import plain_affine
from kjuicer.acoustic.nnet3.components import TENSORS, Component, arrays_of
from kjuicer.errors import KjuicerError

_SMALLEST_SQUARE = 2.0**-66
_SMALLEST_SCALE = 1e-4
_MISFITS = (RuntimeError, ArithmeticError, LookupError, AttributeError, TypeError, ValueError)

AFFINE = frozenset({"Affine", "NaturalGradientAffine", "FixedAffine", "Linear", "Tdnn"})


class ArrayLayer:
    """Maps [frames, dim] to [frames, dim']. Its arrays have the names that they have in torch."""

    weight: NDArray
    bias: NDArray
    mean: NDArray
    variance: NDArray

    def __init__(self, component: Component) -> None:
        self.spec = component
        for field, array in arrays_of(component).items():
            if not np.isfinite(array).all():
                raise KjuicerError(f"<{field}> has NaN or infinity")
            setattr(self, TENSORS[field], array.astype(np.float32, copy=False))
        if component.kind == "BatchNorm" and not component.get("Count") > 0:
            raise KjuicerError("the batch normalization has no statistics: it was never trained")
        self._function = _FUNCTIONS.get(component.kind) or _in_torch(component)
        self.filters: _core.PackedAffine | None = None  # Of a convolution, once it has run.

    def __call__(self, x: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            return self._function(self, x)

    def output_dim(self, input_dim: int) -> int:
        """Try the layer on one frame, which shows whether its sizes agree."""
        try:
            output = self(np.ones((1, input_dim), np.float32))
            (_, dim) = output.shape
        except _MISFITS as error:
            reason = str(error).partition("\n")[0][:200]
            raise KjuicerError(f"the network's parts do not fit together ({reason})") from None
        if not np.isfinite(output).all():
            raise KjuicerError("it gives NaN or infinity: the file is corrupt")
        return int(dim)


Function = Callable[[ArrayLayer, NDArray], NDArray]


def _in_torch(component: Component) -> Function:
    import torch

    from kjuicer.acoustic.nnet3.layers import Layer

    module = Layer(component).requires_grad_(False).eval()
    return lambda _, x: module(torch.from_numpy(x)).numpy()


def _blocks(x: NDArray, size: int) -> NDArray:
    return x.reshape(len(x), x.shape[1] // size, size)


def _flat(x: NDArray) -> NDArray:
    return x.reshape(len(x), -1)


def _sigmoid(x: NDArray) -> NDArray:
    return 1 / (1 + np.exp(-x))


def _affine(layer: ArrayLayer, x: NDArray) -> NDArray:
    return x @ layer.weight.T + getattr(layer, "bias", 0)


def _scale_and_offset(layer: ArrayLayer, x: NDArray) -> NDArray:
    size = np.maximum(abs(layer.weight), _SMALLEST_SCALE)
    scale = np.where(layer.weight >= 0, size, -size)
    return _flat(_blocks(x, len(scale)) * scale + layer.bias)


def _batch_norm(layer: ArrayLayer, x: NDArray) -> NDArray:
    variance = layer.variance.clip(0) + layer.spec.get("Epsilon")
    scale = layer.spec.get("TargetRms") / np.sqrt(variance)
    return _flat((_blocks(x, len(scale)) - layer.mean) * scale)


def _normalize(layer: ArrayLayer, x: NDArray) -> NDArray:
    blocks = _blocks(x, layer.spec.get("BlockDim", x.shape[1]))
    squares = np.square(blocks).mean(axis=-1, keepdims=True)
    target = layer.spec.get("TargetRms", 1.0)
    result = blocks / np.sqrt(np.maximum(squares / target**2, _SMALLEST_SQUARE))
    if layer.spec.get("AddLogStddev", False):
        result = np.concatenate([result, 0.5 * np.log(np.maximum(squares, _SMALLEST_SQUARE))], -1)
    return _flat(result)


def _log_softmax(_layer: ArrayLayer, x: NDArray) -> NDArray:
    shifted = x - x.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))


def _dropout_mask(layer: ArrayLayer, x: NDArray) -> NDArray:
    dropped = 0 if "Continuous" in layer.spec.fields else layer.spec.get("DropoutProportion")
    return np.full((len(x), layer.spec.get("OutputDim")), 1 - dropped, x.dtype)


def _lstm(layer: ArrayLayer, x: NDArray) -> NDArray:
    size = layer.weight.shape[1]
    admit, keep, news, emit, cell = (x[:, n * size : (n + 1) * size] for n in range(5))
    masks = x[:, 5 * size :]
    has_masks = layer.spec.get("UseDropout", False)
    if x.shape[1] != 5 * size + (3 if has_masks else 0):
        raise ValueError(f"an LSTM of {size} cells has {x.shape[1]} inputs")
    admit = _sigmoid(admit + cell * layer.weight[0])
    keep = _sigmoid(keep + cell * layer.weight[1])
    if has_masks:
        admit *= masks[:, :1]
        keep *= masks[:, 1:2]
    cell = keep * cell + admit * np.tanh(news)
    output = _sigmoid(emit + cell * layer.weight[2]) * np.tanh(cell)
    if has_masks:
        output *= masks[:, 2:]
    return np.hstack([cell, output])


def _time_height_convolution(layer: ArrayLayer, x: NDArray) -> NDArray:
    get = layer.spec.get
    height = get("HeightIn")
    times, heights = get("Offsets").T
    distinct, frames = np.unique(times, return_inverse=True)
    cells = x.reshape(len(x), len(distinct) * height, get("NumFiltersIn"))
    heights = get("HeightSubsampleOut") * np.arange(get("HeightOut"))[:, None] + heights
    zero_cell = cells.shape[1]
    chosen = np.where((heights >= 0) & (heights < height), frames * height + heights, zero_cell)
    padded = np.concatenate([cells, np.zeros_like(cells[:, :1])], axis=1)
    patches = padded.take(chosen.ravel(), axis=1).reshape(len(x) * get("HeightOut"), -1)
    if layer.filters is None:
        bias = getattr(layer, "bias", np.zeros(len(layer.weight), np.float32))
        layer.filters = plain_affine(layer.weight, bias)
    return layer.filters([patches]).reshape(len(x), -1)


def _each(kinds: str, function: Function) -> dict[str, Function]:
    return dict.fromkeys(kinds.split(), function)


# These multiply each column by a number and add another, which may be 1 and 0.
COLUMNWISE: dict[str, Function] = {
    **_each(
        "FixedScale PerElementScale NaturalGradientPerElementScale",
        lambda layer, x: x * layer.weight,
    ),
    **_each(
        "FixedBias PerElementOffset",
        lambda layer, x: _flat(_blocks(x, len(layer.bias)) + layer.bias),
    ),
    **_each("NoOp GeneralDropout SpecAugmentTimeMask ClipGradient", lambda _, x: x),
    "ScaleAndOffset": _scale_and_offset,
    "BatchNorm": _batch_norm,
    "Dropout": lambda layer, x: x * (1 - layer.spec.get("DropoutProportion")),
    "BackpropTruncation": lambda layer, x: x * layer.spec.get("Scale", 1.0),
}
_FUNCTIONS: dict[str, Function] = {
    **dict.fromkeys(AFFINE, _affine),
    **COLUMNWISE,
    "TimeHeightConvolution": _time_height_convolution,
    "LstmNonlinearity": _lstm,
    "DropoutMask": _dropout_mask,
    "Normalize": _normalize,
    "LogSoftmax": _log_softmax,
    "RectifiedLinear": lambda _, x: np.maximum(x, 0),
    "Sigmoid": lambda _, x: _sigmoid(x),
    "Tanh": lambda _, x: np.tanh(x),
    "ElementwiseProduct": lambda layer, x: _blocks(x, layer.spec.get("OutputDim")).prod(axis=1),
    "Permute": lambda layer, x: x[:, layer.spec.get("ColumnMap")],
}
