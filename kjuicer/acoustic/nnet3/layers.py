"""nnet3's components as torch modules. They compute what Kaldi's do in test mode."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kjuicer.acoustic.nnet3.components import TENSORS, TRAINABLE, Component, arrays_of, patch_counts
from kjuicer.errors import KjuicerError

_SMALLEST_SQUARE = 2.0**-66
_SMALLEST_SCALE = 1e-4
_MISFITS = (RuntimeError, ArithmeticError, LookupError, AttributeError, TypeError, ValueError)


class Layer(nn.Module):
    """Maps [..., dim] to [..., dim']. `weight` and `bias` are parameters if Kaldi trains them.

    A component that reads several frames takes them side by side in `dim`.
    """

    weight: Tensor
    bias: Tensor
    mean: Tensor
    variance: Tensor

    def __init__(self, component: Component) -> None:
        super().__init__()
        self._tensors = {field: TENSORS[field] for field in arrays_of(component)}
        for field, name in self._tensors.items():
            if not np.isfinite(component.get(field)).all():
                raise KjuicerError(f"<{field}> has NaN or infinity")
            tensor = torch.from_numpy(component.get(field).astype(np.float32, copy=False))
            if component.kind in TRAINABLE and component.get("IsUpdatable", True):
                self.register_parameter(name, nn.Parameter(tensor))
            else:
                self.register_buffer(name, tensor)
        if component.kind == "BatchNorm" and not component.get("Count") > 0:
            raise KjuicerError("the batch normalization has no statistics: it was never trained")
        self.spec = replace(component, fields=component.fields | {f: [] for f in self._tensors})

    def forward(self, x: Tensor) -> Tensor:
        return _FUNCTIONS[self.spec.kind](self, x)

    def output_dim(self, input_dim: int) -> int:
        """Try the layer on one frame, which shows whether its sizes agree."""
        try:
            with torch.no_grad():
                output = self(torch.ones(1, input_dim))
            (_, dim) = output.shape
        except _MISFITS as error:
            reason = str(error).partition("\n")[0][:200]
            raise KjuicerError(f"the network's parts do not fit together ({reason})") from None
        if not output.isfinite().all():
            raise KjuicerError("it gives NaN or infinity: the file is corrupt")
        return dim

    def extra_repr(self) -> str:
        return self.spec.kind + (f", {list(self.weight.shape)}" if hasattr(self, "weight") else "")

    def to_component(self) -> Component:
        arrays = {
            field: [getattr(self, name).detach().float().cpu().numpy()]
            for field, name in self._tensors.items()
        }
        return replace(self.spec, fields=self.spec.fields | arrays)


def _blocks(x: Tensor, size: int) -> Tensor:
    return x.reshape(*x.shape[:-1], x.shape[-1] // size, size)


def _affine(layer: Layer, x: Tensor) -> Tensor:
    return functional.linear(x, layer.weight, getattr(layer, "bias", None))


def _block_affine(layer: Layer, x: Tensor) -> Tensor:
    weights = layer.weight.reshape(layer.spec.get("NumBlocks"), -1, layer.weight.shape[1])
    blocks = x.unflatten(-1, (len(weights), weights.shape[2]))
    products = torch.einsum("...bi,boi->...bo", blocks, weights)
    return products.flatten(-2) + layer.bias


def _scale(layer: Layer, x: Tensor) -> Tensor:
    return x * layer.weight


def _offset(layer: Layer, x: Tensor) -> Tensor:
    return (_blocks(x, len(layer.bias)) + layer.bias).flatten(-2)


def _scale_and_offset(layer: Layer, x: Tensor) -> Tensor:
    weight = layer.weight
    above, below = weight.clamp(min=_SMALLEST_SCALE), weight.clamp(max=-_SMALLEST_SCALE)
    scale = torch.where(weight >= 0, above, below)
    return torch.addcmul(layer.bias, _blocks(x, len(scale)), scale).flatten(-2)


def _batch_norm(layer: Layer, x: Tensor) -> Tensor:
    variance = layer.variance.clamp(min=0) + layer.spec.get("Epsilon")
    scale = layer.spec.get("TargetRms") * variance.rsqrt()
    return torch.addcmul(-layer.mean * scale, _blocks(x, len(scale)), scale).flatten(-2)


def _normalize(layer: Layer, x: Tensor) -> Tensor:
    blocks, target = (
        _blocks(x, layer.spec.get("BlockDim", x.shape[-1])),
        layer.spec.get("TargetRms", 1.0),
    )
    squares = blocks.square().mean(dim=-1, keepdim=True)
    result = blocks * (squares / target**2).clamp(min=_SMALLEST_SQUARE).rsqrt()
    if layer.spec.get("AddLogStddev", False):
        result = torch.cat([result, 0.5 * squares.clamp(min=_SMALLEST_SQUARE).log()], dim=-1)
    return result.flatten(-2)


def _sum_group(layer: Layer, x: Tensor) -> Tensor:
    groups = x.split(layer.spec.get("Sizes").tolist(), dim=-1)
    return torch.stack([group.sum(dim=-1) for group in groups], dim=-1)


def _sum_block(layer: Layer, x: Tensor) -> Tensor:
    return _blocks(x, layer.spec.get("OutputDim")).sum(dim=-2) * layer.spec.get("Scale")


def _pnorm(layer: Layer, x: Tensor) -> Tensor:
    return _blocks(x, x.shape[-1] // layer.spec.get("OutputDim")).norm(dim=-1)


def _constant(layer: Layer, x: Tensor) -> Tensor:
    return layer.bias.expand(*x.shape[:-1], -1)


def _dropout_mask(layer: Layer, x: Tensor) -> Tensor:
    dropped = 0 if "Continuous" in layer.spec.fields else layer.spec.get("DropoutProportion")
    return x.new_full((*x.shape[:-1], layer.spec.get("OutputDim")), 1 - dropped)


def _repeated_affine(layer: Layer, x: Tensor) -> Tensor:
    return _affine(layer, x.unflatten(-1, (layer.spec.get("NumRepeats"), -1))).flatten(-2)


def _lstm(layer: Layer, x: Tensor) -> Tensor:
    """From the gates' linear parts and the last cell, the new cell and the output.

    `weight` holds the peepholes. Three more inputs, if present, are the gates' dropout masks.
    """
    size = layer.weight.shape[1]
    admit, keep, news, emit, cell = x[..., : 5 * size].split(size, dim=-1)
    admit = torch.addcmul(admit, cell, layer.weight[0]).sigmoid()
    keep = torch.addcmul(keep, cell, layer.weight[1]).sigmoid()
    masks = x[..., 5 * size :]
    if has_masks := layer.spec.get("UseDropout", False):
        admit, keep = admit * masks[..., :1], keep * masks[..., 1:2]
    if masks.shape[-1] != (3 if has_masks else 0):
        raise ValueError(f"an LSTM of {size} cells has {x.shape[-1]} inputs")
    cell = torch.addcmul(keep * cell, admit, news.tanh())
    output = torch.addcmul(emit, cell, layer.weight[2]).sigmoid() * cell.tanh()
    return torch.cat([cell, output * masks[..., 2:] if has_masks else output], dim=-1)


def _gru(layer: Layer, x: Tensor) -> Tensor:
    """The candidate and the new cell. Without a projection, the last cell is also the state."""
    size, projected = layer.weight.shape
    sizes = [size, projected, size, size] + ([projected] if projected != size else [])
    keep, reset, news, cell, *_ = parts = x.split(sizes, dim=-1)
    candidate = (news + functional.linear(reset * parts[-1], layer.weight)).tanh()
    return torch.cat([candidate, torch.lerp(candidate, cell, keep)], dim=-1)


def _output_gru(layer: Layer, x: Tensor) -> Tensor:
    keep, news, cell = x.split([len(layer.weight)] * 3, dim=-1)
    candidate = torch.addcmul(news, cell, layer.weight).tanh()
    return torch.cat([candidate, torch.lerp(candidate, cell, keep)], dim=-1)


def _time_height_convolution(layer: Layer, x: Tensor) -> Tensor:
    """A frame is [height, filters]. Heights outside it are zero."""
    get = layer.spec.get
    height, (times, heights) = get("HeightIn"), get("Offsets").T
    distinct, frames = np.unique(times, return_inverse=True)
    cells = x.reshape(*x.shape[:-1], len(distinct) * height, get("NumFiltersIn"))
    heights = get("HeightSubsampleOut") * np.arange(get("HeightOut"))[:, None] + heights
    zero_cell = cells.shape[-2]
    chosen = np.where((heights >= 0) & (heights < height), frames * height + heights, zero_cell)
    padded = functional.pad(cells, (0, 0, 0, 1))
    patches = padded.index_select(-2, torch.from_numpy(chosen.ravel()).to(x.device))
    return _affine(layer, patches.reshape(*x.shape[:-1], get("HeightOut"), -1)).flatten(-2)


def _convolution(layer: Layer, x: Tensor) -> Tensor:
    """The older convolution, over the first two axes of a frame that is [x, y, z] or [x, z, y]."""
    get = layer.spec.get
    nx, ny, nz = (get(f"Input{axis}Dim") for axis in "XYZ")
    if get("InputVectorization") == 0:
        cube = x.reshape(*x.shape[:-1], nx, nz, ny).transpose(-1, -2)
    else:
        cube = x.reshape(*x.shape[:-1], nx, ny, nz)
    for axis in "XY":  # Each adds a last axis, so the next to unfold is again third from last.
        cube = cube.unfold(-3, get(f"Filt{axis}Dim"), get(f"Filt{axis}Step"))
    patches = cube.movedim(-3, -1).reshape(*x.shape[:-1], math.prod(patch_counts(layer.spec)), -1)
    return _affine(layer, patches).flatten(-2)


def _max_pooling(layer: Layer, x: Tensor) -> Tensor:
    get = layer.spec.get
    cube = x.reshape(*x.shape[:-1], *(get(f"Input{axis}Dim") for axis in "XYZ"))
    for axis, name in enumerate("XYZ", start=-3):
        cube = cube.unfold(axis, get(f"Pool{name}Size"), get(f"Pool{name}Step")).amax(dim=-1)
    return cube.flatten(-3)


def _attention(layer: Layer, x: Tensor) -> Tensor:
    """Each head of each frame has a key, a value, a query, and a bias for each frame it sees."""
    get = layer.spec.get
    centre = get("NumLeftInputs")
    seen = centre + 1 + get("NumRightInputs")
    sizes = [get("KeyDim"), get("ValueDim"), get("KeyDim"), seen]
    heads = x.reshape(*x.shape[:-1], seen, get("NumHeads"), sum(sizes)).transpose(-3, -2)
    keys, values, queries, biases = heads.split(sizes, dim=-1)  # [..., heads, seen, size]
    matches = (keys * queries[..., centre, None, :]).sum(dim=-1)
    weights = (get("KeyScale") * matches + biases[..., centre, :]).softmax(dim=-1)
    output = (weights.unsqueeze(-1) * values).sum(dim=-2)
    return (torch.cat([output, weights], dim=-1) if get("OutputContext") else output).flatten(-2)


def _frame_statistics(layer: Layer, x: Tensor) -> Tensor:
    """One frame's share of the statistics. The node's descriptor adds them up."""
    squares = [x.square()] if layer.spec.get("IncludeVarinance") else []  # Kaldi's spelling.
    return torch.cat([torch.ones_like(x[..., :1]), x, *squares], dim=-1)


def _pool_statistics(layer: Layer, x: Tensor) -> Tensor:
    count = x[..., :1].clamp(min=1)
    parts = [x[..., 1:] / count]
    if layer.spec.get("OutputStddevs"):
        mean, square = parts[0].split([parts[0].shape[-1] // 2] * 2, dim=-1)
        parts = [mean, (square - mean.square()).clamp(min=layer.spec.get("VarianceFloor")).sqrt()]
    log_counts = count.log().expand(*x.shape[:-1], layer.spec.get("NumLogCountFeatures"))
    return torch.cat([log_counts, *parts], dim=-1)


def _identity(_layer: Layer, x: Tensor) -> Tensor:
    return x


_FUNCTIONS: dict[str, Callable[[Layer, Tensor], Tensor]] = {
    "Affine": _affine,
    "NaturalGradientAffine": _affine,
    "FixedAffine": _affine,
    "Linear": _affine,
    "Tdnn": _affine,
    "BlockAffine": _block_affine,
    "RepeatedAffine": _repeated_affine,
    "NaturalGradientRepeatedAffine": _repeated_affine,
    "TimeHeightConvolution": _time_height_convolution,
    "Convolution": _convolution,
    "Maxpooling": _max_pooling,
    "LstmNonlinearity": _lstm,
    "GruNonlinearity": _gru,
    "OutputGruNonlinearity": _output_gru,
    "RestrictedAttention": _attention,
    "StatisticsExtraction": _frame_statistics,
    "StatisticsPooling": _pool_statistics,
    "Constant": _constant,
    "ConstantFunction": _constant,
    "DropoutMask": _dropout_mask,
    "FixedScale": _scale,
    "PerElementScale": _scale,
    "NaturalGradientPerElementScale": _scale,
    "FixedBias": _offset,
    "PerElementOffset": _offset,
    "ScaleAndOffset": _scale_and_offset,
    "BatchNorm": _batch_norm,
    "Normalize": _normalize,
    "RectifiedLinear": lambda _, x: x.relu(),
    "Sigmoid": lambda _, x: x.sigmoid(),
    "Tanh": lambda _, x: x.tanh(),
    "Softmax": lambda _, x: x.softmax(dim=-1).clamp(min=1e-20),
    "LogSoftmax": lambda _, x: x.log_softmax(dim=-1),
    "Pnorm": _pnorm,
    "SumGroup": _sum_group,
    "SumBlock": _sum_block,
    "ElementwiseProduct": lambda layer, x: _blocks(x, layer.spec.get("OutputDim")).prod(dim=-2),
    "Permute": lambda layer, x: x[..., layer.spec.get("ColumnMap").tolist()],
    "Dropout": lambda layer, x: x * (1 - layer.spec.get("DropoutProportion")),
    "BackpropTruncation": lambda layer, x: x * layer.spec.get("Scale", 1.0),
    "NoOp": _identity,
    "GeneralDropout": _identity,
    "SpecAugmentTimeMask": _identity,
    "ClipGradient": _identity,
}
