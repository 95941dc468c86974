"""The optimizer: Muon for the hidden matrices, and Adam for the rest.

Muon (Jordan et al., "Muon: an optimizer for hidden layers in neural networks") sets all singular
values of a matrix's averaged gradient to about 1, so that rare directions are learned as fast as
common ones. Kaldi's natural gradient has the same aim.

A hidden matrix is followed by a normalization, so its size is of no account. Here it keeps the size
that it starts with, and a step is a given share of that. One rate then suits every layer, of a new
network or a shipped one, and no weight decay is needed.
"""

import torch
from torch import Tensor

from kjuicer.acoustic.nnet3.trainable import TrainableNnet3

_MOMENTUM = 0.9
_SQUARES_MOMENTUM = 0.98
_ADAM_FACTOR = 0.2  # From the rate to Adam's step, for the output layers and the biases.
_POLYNOMIAL = (3.4445, -4.775, 2.0315)  # Muon's, which moves singular values towards 1.
_ITERATIONS = 5
_CONSTRAINT_PERIOD = 4
_TINY = 1e-12


class Optimizer:
    """`state` has all that it remembers, by name."""

    def __init__(self, network: TrainableNnet3, uses_muon: bool) -> None:
        self._network, self._uses_muon = network, uses_muon
        self._parameters = {
            f"{name}/{part}": parameter
            for name, layer in network.components.items()
            for part, parameter in layer.named_parameters()
        }
        self.state: dict[str, Tensor] = {}
        for name, parameter in self._parameters.items():
            self.state[f"{name}/mean"] = torch.zeros_like(parameter)
            self.state[f"{name}/square"] = torch.zeros_like(parameter)
            if parameter.dim() == 2 and not name.startswith("output") and parameter.any():
                self.state[f"{name}/size"] = parameter.detach().norm()

    @torch.no_grad()
    def step(self, number: int, rate: float) -> None:
        """Steps count from 1."""
        for name, parameter in self._parameters.items():
            if (gradient := parameter.grad) is None:
                continue
            mean = self.state[f"{name}/mean"].lerp_(gradient, 1 - _MOMENTUM)
            size = self.state.get(f"{name}/size")
            if size is not None and self._uses_muon:
                direction = orthogonalized(gradient.lerp(mean, _MOMENTUM))
            else:
                square = self.state[f"{name}/square"].lerp_(gradient**2, 1 - _SQUARES_MOMENTUM)
                spread = (square / (1 - _SQUARES_MOMENTUM**number)).sqrt_() + _TINY
                direction = mean / spread / (1 - _MOMENTUM**number)
            if size is None:
                parameter.sub_(direction, alpha=rate * _ADAM_FACTOR)
            else:
                parameter.sub_(direction * (rate * size / (direction.norm() + _TINY)))
                parameter.mul_(size / parameter.norm())
        if number % _CONSTRAINT_PERIOD == 0:
            self._network.constrain()


def orthogonalized(matrix: Tensor) -> Tensor:
    """Newton-Schulz iterations, on the small Gram matrix and not on the matrix itself."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalized(matrix.T).T
    matrix = matrix / (matrix.norm() + _TINY)
    gram = matrix @ matrix.T
    linear, cubic, quintic = _POLYNOMIAL
    product = gram
    for iteration in range(_ITERATIONS):
        factor = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        factor.diagonal().add_(linear)
        product = factor @ product if iteration else factor
        if iteration < _ITERATIONS - 1:
            gram = factor @ gram @ factor
    return product @ matrix
