"""An nnet3 network as training needs it."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import cast

import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from kjuicer.acoustic.nnet3.descriptors import Descriptor
from kjuicer.acoustic.nnet3.files import NnetFile
from kjuicer.acoustic.nnet3.layers import Layer
from kjuicer.acoustic.nnet3.network import Nnet3
from kjuicer.acoustic.nnet3.nodes import Node, NodeGraph
from kjuicer.acoustic.nnet3.plan import Plan
from kjuicer.acoustic.nnet3.tensors import run_plan
from kjuicer.acoustic.nnet3.xconfig.reading import output_nodes, read_xconfig
from kjuicer.errors import located
from kjuicer.io.streams import Source, describe

XENT = "output-xent"
_BOTH = "output+xent"
_WHITENING_FLOOR = 0.1  # Added to the variances of standardized inputs.
_ORTHOGONALIZING_SPEED = 0.125


class TrainableNnet3(Nnet3):
    """An `Nnet3` whose batch normalization, dropout and SpecAugment work as in Kaldi's training.

    After ``eval()`` it computes what `Nnet3` does. Call `constrain` every few steps.

    Args:
        nnet: the network as a model file has it. Make a module with `from_xconfig` or `load`.
        subsampling, output, use_priors: as for `Nnet3.load`.
        xent: also compute the node "output-xent", if there is one, for `branches`.

    Example::

        network = kjuicer.TrainableNnet3.load("exp/chain/final.mdl")
        network(torch.randn(2, 90, network.dim)).square().mean().backward()
        network.constrain()
    """

    def __init__(
        self,
        nnet: NnetFile,
        subsampling: int = 1,
        output: str = "output",
        use_priors: bool = True,
        xent: bool = False,
    ) -> None:
        self._has_xent = xent and XENT in output_nodes(nnet.config)
        if self._has_xent:
            both = f"output-node name={_BOTH} input=Append({output}, {XENT})"
            super().__init__(replace(nnet, config=[*nnet.config, both]), subsampling, _BOTH, False)
            self._file = replace(self._file, config=nnet.config)
            self.num_pdfs = self.graph.dims[output]
        else:
            super().__init__(nnet, subsampling, output, use_priors)
        for name, layer in self.components.items():
            self.layers[self._keys[name]] = _TrainingLayer(layer.to_component())
        self._plans: dict[int, Plan] = {}

    @classmethod
    def from_xconfig(
        cls, xconfig: Source, *, subsampling: int = 3, seed: int = 0
    ) -> "TrainableNnet3":
        """A new network of TDNN, TDNN-F and convolutional layers.

        Args:
            xconfig: the file. A fixed-affine-layer whose matrix is not there changes nothing.
            subsampling: input frames for each output frame.
            seed: of the random weights.
        """
        nnet = read_xconfig(xconfig, seed=seed).nnet
        with located(describe(xconfig)):
            return cls(nnet, subsampling)

    def forward(self, features: Tensor, ivector: Tensor | None = None) -> Tensor:
        """Score the `features`. `ivector` is [..., ivector_dim], for a model that takes one."""
        return super().forward(features, ivector)[..., : self.num_pdfs]

    def input_times(self, count: int) -> NDArray:
        """The frames that `branches` takes for `count` frames of output, the first at time 0."""
        return self._plan(count).input_times

    def branches(
        self, inputs: Tensor, ivectors: Tensor | None, count: int
    ) -> tuple[Tensor, Tensor | None]:
        """The scores of chunks that come with their context, and those of "output-xent" or None.

        Args:
            inputs: [chunks, times, dim], the features at `input_times`.
            ivectors: [chunks, ivector_dim], for a network that takes them.
            count: the frames of output.
        """
        vectors = None if ivectors is None else ivectors.unsqueeze(-2)
        xent = None

        def keep_xent(scores: Tensor, second: Tensor) -> Tensor:
            nonlocal xent
            xent = second
            return scores

        functions: dict[str, Callable[..., Tensor]] = {_BOTH: keep_xent}
        for name, layer in self.components.items():
            functions[name], functions[f"{name} shares"] = layer, partial(_shares, layer)
        (scores,) = run_plan(self._plan(count), functions, inputs, vectors)
        return scores, xent

    def _plan(self, count: int) -> Plan:
        if count not in self._plans:
            times = range(0, count * self.subsampling, self.subsampling)
            graph = self._graph_with_fewer_copies()
            window = graph.defined_in(-graph.reach[0], times[-1] + graph.reach[1])
            self._plans[count] = Plan(graph, times, window)
        return self._plans[count]

    def _graph_with_fewer_copies(self) -> NodeGraph:
        """The outputs are not joined. A bottleneck does not splice its wide input: it computes each
        frame's narrow *share* of the output at every offset, and adds those up."""
        nodes = dict(self.graph.nodes)
        if self._has_xent:
            nodes[_BOTH] = Node(nodes[_BOTH].inputs[0].parts, _BOTH, self.num_pdfs)
        layers = self.components
        for name, node in self.graph.nodes.items():
            layer = layers.get(node.component or "")
            if layer is None or layer.spec.kind != "Tdnn" or hasattr(layer, "bias"):
                continue
            offsets = layer.spec.get("TimeOffsets").tolist()
            if 0 in offsets and len(offsets) > 1:
                source = node.inputs[0].parts[offsets.index(0)]
                shares = Descriptor(name=f"{name} shares")
                width = len(offsets) * node.dim
                nodes[shares.name] = Node((source,), f"{node.component} shares", width)
                terms = (
                    Descriptor("Columns", (shares.at(offset),), size=node.dim, start=n * node.dim)
                    for n, offset in enumerate(offsets)
                )
                nodes[name] = Node((Descriptor("Sum", tuple(terms)),), dim=node.dim)
        return NodeGraph(nodes, self.graph.input_dims, self.graph.output)

    @torch.no_grad()
    def constrain(self) -> None:
        """Move the matrices that have an orthonormal constraint towards semi-orthogonality."""
        for layer in self.components.values():
            if scale := layer.spec.get("OrthonormalConstraint", 0.0):
                weight = layer.weight
                _orthogonalize(weight if len(weight) <= weight.shape[1] else weight.T, scale)

    def set_momentum(self, momentum: float) -> None:
        """Let each batch count for this share, `momentum`, of the stored statistics."""
        for layer in self.layers.values():
            cast(_TrainingLayer, layer).momentum = momentum

    def set_dropout(self, proportion: float) -> None:
        """Give every dropout layer this `proportion`."""
        for layer in self.components.values():
            if "DropoutProportion" in layer.spec.fields:
                layer.spec.fields["DropoutProportion"] = [float(proportion)]


def _shares(layer: Layer, x: Tensor) -> Tensor:
    by_offset = layer.weight.unflatten(1, (-1, x.shape[-1])).transpose(0, 1)
    return functional.linear(x, by_offset.flatten(0, 1))


def _orthogonalize(matrix: Tensor, scale: float) -> None:
    """A step of Povey et al., "Semi-orthogonal low-rank matrix factorization for deep neural
    networks". A negative `scale` lets the matrix keep its own."""
    gram = matrix @ matrix.T
    if not gram.trace() > 0:
        return
    squared = gram.square().sum() / gram.trace() if scale < 0 else scale**2
    error = gram / squared - torch.eye(len(gram), device=gram.device)
    # Far from the goal, a whole step would overshoot. This sum bounds the eigenvalues.
    speed = _ORTHOGONALIZING_SPEED / (error @ error).norm().sqrt().clamp(min=1)
    matrix -= 4 * speed * error @ matrix


@contextmanager
def calibrating(network: Nnet3, names: Collection[str]) -> Iterator[None]:
    """Inside, each of these fixed affine components sets itself to decorrelate what it is given,
    and batch normalization takes the statistics of what it is given."""

    def measure(layer: Layer, inputs: tuple[Tensor]) -> None:
        rows = inputs[0].reshape(-1, len(layer.mean))
        layer.mean.copy_(rows.mean(0))
        layer.variance.copy_(rows.var(0))

    def estimate(layer: Layer, inputs: tuple[Tensor]) -> None:
        frames = inputs[0].flatten(0, -2).double()
        mean, deviation = frames.mean(0), frames.std(0).clamp(min=1e-3)
        standard = (frames - mean) / deviation
        variances, directions = torch.linalg.eigh(standard.T @ standard / len(standard))
        matrix = (directions * (variances + _WHITENING_FLOOR).rsqrt()).T.flip(0) / deviation
        layer.weight.copy_(matrix[: len(layer.weight)])
        layer.bias.copy_(-matrix[: len(layer.weight)] @ mean)

    layers = network.components
    hooks = [layers[name].register_forward_pre_hook(estimate) for name in names if name in layers]
    normalizing = (layer for layer in layers.values() if layer.spec.kind == "BatchNorm")
    hooks += [layer.register_forward_pre_hook(measure) for layer in normalizing]
    try:
        yield
    finally:
        for hook in hooks:
            hook.remove()


class _TrainingLayer(Layer):
    momentum = 0.1

    def forward(self, x: Tensor) -> Tensor:
        if self.spec.kind == "FixedAffine":  # Raw features need more digits than bf16 has.
            with torch.autocast(x.device.type, enabled=False):
                return super().forward(x.to(self.weight.dtype))
        if self.training and self.spec.kind in _IN_TRAINING:
            return _IN_TRAINING[self.spec.kind](self, x)
        return super().forward(x)


def _batch_norm(layer: _TrainingLayer, x: Tensor) -> Tensor:
    get = layer.spec.get
    rows = x.reshape(-1, len(layer.mean))
    result = functional.batch_norm(
        rows, layer.mean, layer.variance, training=True, momentum=layer.momentum, eps=get("Epsilon")
    ).view(x.shape)
    return result if get("TargetRms") == 1 else result * get("TargetRms")


def _dropout(layer: Layer, x: Tensor) -> Tensor:
    shape = (*x.shape[:-1], 1) if layer.spec.get("DropoutPerFrame", False) else x.shape
    return x * (torch.rand(shape, device=x.device) >= layer.spec.get("DropoutProportion"))


def _shared_dropout(layer: Layer, x: Tensor) -> Tensor:
    """All frames of a sequence get the same mask."""
    get = layer.spec.get
    size, proportion = get("BlockDim"), get("DropoutProportion")
    if widest := get("SpecAugmentMaxProportion", 0.0):
        shape = (*x.shape[:-2], 1, 1)
        widths = torch.randint(round(widest * size) + 1, shape, device=x.device)
        starts = torch.randint(size, shape, device=x.device)
        mask = (torch.arange(size, device=x.device) - starts) % size >= widths
    elif not proportion:
        return x
    else:
        noise = torch.rand((*x.shape[:-2], 1, size), device=x.device)
        if "Continuous" in layer.spec.fields:
            mask = 1 + proportion * (4 * noise - 2)
        else:
            mask = (noise >= proportion) / (1 - proportion)
    return x * mask.to(x.dtype).tile(x.shape[-1] // size)


def _time_mask(layer: Layer, x: Tensor) -> Tensor:
    """Masks of random lengths start at random, so often that they cover the wanted share."""
    longest = layer.spec.get("TimeMaskMaxFrames")
    rate = -math.log1p(-layer.spec.get("ZeroedProportion")) / ((longest + 1) / 2)
    times = torch.arange(x.shape[-2], device=x.device)
    starts = torch.rand(x.shape[:-1], device=x.device) < rate
    lengths = torch.randint(1, longest + 1, x.shape[:-1], device=x.device)
    ends = (times + starts * lengths).cummax(-1).values
    return x * (ends <= times).unsqueeze(-1)


_IN_TRAINING: dict[str, Callable[[_TrainingLayer, Tensor], Tensor]] = {
    "BatchNorm": _batch_norm,
    "Dropout": _dropout,
    "GeneralDropout": _shared_dropout,
    "SpecAugmentTimeMask": _time_mask,
}
