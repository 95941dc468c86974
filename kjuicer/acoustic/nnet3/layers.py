"""nnet3's components as torch modules. They compute what Kaldi's do in test mode."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kjuicer.acoustic.nnet3.files import TRAINABLE, Component
from kjuicer.errors import KjuicerError

_TENSORS = {
    "LinearParams": "weight",
    "Params": "weight",
    "Scales": "weight",
    "BiasParams": "bias",
    "Bias": "bias",
    "Offsets": "bias",
    "StatsMean": "mean",
    "StatsVar": "variance",
}
_SMALLEST_SQUARE = 2.0**-66
_SMALLEST_SCALE = 1e-4


class Layer(nn.Module):
    """Maps [..., dim] to [..., dim']. `weight` and `bias` are parameters if Kaldi trains them."""

    weight: Tensor
    bias: Tensor
    mean: Tensor
    variance: Tensor

    def __init__(self, component: Component) -> None:
        super().__init__()
        self._tensors = {
            field: _TENSORS[field]
            for field, values in component.fields.items()
            if field in _TENSORS and values and values[0].size
        }
        for field, name in self._tensors.items():
            if not np.isfinite(component.get(field)).all():
                raise KjuicerError(f"<{field}> has NaN or infinity")
            tensor = torch.from_numpy(component.get(field).astype(np.float32))
            if component.kind in TRAINABLE:
                self.register_parameter(name, nn.Parameter(tensor))
            else:
                self.register_buffer(name, tensor)
        if component.kind == "BatchNorm" and not component.get("Count") > 0:
            raise KjuicerError("the batch normalization has no statistics: it was never trained")
        self.spec = replace(component, fields=component.fields | {f: [] for f in self._tensors})

    def forward(self, x: Tensor) -> Tensor:
        return _FUNCTIONS[self.spec.kind](self, x)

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
    products = torch.einsum("...bi,boi->...bo", _blocks(x, weights.shape[2]), weights)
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


def _identity(_layer: Layer, x: Tensor) -> Tensor:
    return x


_FUNCTIONS: dict[str, Callable[[Layer, Tensor], Tensor]] = {
    "Affine": _affine,
    "NaturalGradientAffine": _affine,
    "FixedAffine": _affine,
    "Linear": _affine,
    "Tdnn": _affine,  # Its time offsets become part of its node's descriptor.
    "BlockAffine": _block_affine,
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
