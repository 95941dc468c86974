"""A loaded network at a precision, with its large products in the core where that is faster."""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn

from kjuicer import _core
from kjuicer.acoustic.affine import plain_affine
from kjuicer.errors import KjuicerError

_FEWEST_WEIGHTS = 1 << 16  # Smaller layers take little time, and lose most by rounding.


def chosen_precision(name: str, device: str, threads: int, has_bfloat16: bool) -> str:
    """What `name` stands for. The core's whole numbers use one thread, and torch may use many."""
    if name == "int8" and device != "cpu":
        raise KjuicerError("--precision int8 is for the CPU; use bfloat16 on this device")
    if name != "auto":
        return name
    if device != "cpu":
        return "float32"
    if has_bfloat16:
        return "bfloat16"
    return "int8" if threads == 1 and _core.simd() != _core.Simd.plain else "float32"


def at_precision(module: nn.Module, name: str, device: torch.device) -> nn.Module:
    """The module on the device, for inference. None of its weights is still mapped from a file."""
    has_bfloat16 = _core.has_instruction_for(_core.Precision.bfloat16)
    threads = torch.get_num_threads()
    precision = chosen_precision(name, device.type, threads, has_bfloat16)
    module = module.eval().requires_grad_(False)
    if device.type != "cpu":
        return module.to(device, torch.bfloat16 if precision == "bfloat16" else None)
    if precision == "bfloat16" and has_bfloat16:
        module = module.bfloat16()
    else:
        module = module.float()
        if precision != "float32" or threads == 1:
            _move_to_core(module, _core.Precision[precision])
    for tensor in (*module.parameters(), *module.buffers()):
        tensor.data = tensor.data.clone()
    return module


def _move_to_core(module: nn.Module, precision: _core.Precision) -> None:
    for parent in list(module.modules()):
        if hasattr(parent, "torch_multi_head_self_attention"):  # It reads its layers' weights.
            continue
        for name, layer in list(parent.named_children()):
            if type(layer) is nn.Linear and layer.weight.numel() >= _FEWEST_WEIGHTS:
                setattr(parent, name, _Linear(layer.weight, layer.bias, precision))
            elif type(layer) is nn.Conv1d and _is_plain(layer):
                setattr(parent, name, _Convolution(layer, precision))


def _is_plain(layer: nn.Conv1d) -> bool:
    is_dense = layer.groups == 1 and layer.dilation == (1,) and layer.padding == (0,)
    return is_dense and layer.weight.numel() >= _FEWEST_WEIGHTS


class _Linear(nn.Module):
    def __init__(self, weight: Tensor, bias: Tensor | None, precision: _core.Precision) -> None:
        super().__init__()
        self.weight = torch.empty(0)  # Some models ask it for the type and the device.
        offsets = np.zeros(len(weight), np.float32) if bias is None else bias.numpy()
        self._affine = plain_affine(weight.numpy(), offsets, precision)

    def forward(self, x: Tensor) -> Tensor:
        rows = x.reshape(-1, x.shape[-1]).contiguous().numpy()
        return torch.from_numpy(self._affine([rows])).unflatten(0, x.shape[:-1])


class _Convolution(_Linear):
    """With the channels last in memory, each patch is a row that overlaps the next."""

    def __init__(self, layer: nn.Conv1d, precision: _core.Precision) -> None:
        super().__init__(layer.weight.transpose(1, 2).flatten(1), layer.bias, precision)
        self._size = layer.kernel_size[0] * layer.in_channels
        self._step = layer.stride[0] * layer.in_channels

    def forward(self, x: Tensor) -> Tensor:
        outputs = []
        for item in x:
            values = item.T.contiguous().numpy().ravel()
            patches = sliding_window_view(values, self._size)[:: self._step]
            outputs.append(torch.from_numpy(self._affine([patches])))
        joined = outputs[0][None] if len(outputs) == 1 else torch.stack(outputs)
        return joined.transpose(1, 2)
