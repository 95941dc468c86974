"""An nnet3 network as a torch module."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from kjuicer.acoustic.model_dir import read_subsampling
from kjuicer.acoustic.nnet3.descriptors import LARGEST_DIM, Descriptor, Times
from kjuicer.acoustic.nnet3.files import NnetFile, load_nnet, save_nnet
from kjuicer.acoustic.nnet3.layers import Layer
from kjuicer.acoustic.nnet3.nodes import Node, NodeGraph
from kjuicer.errors import KjuicerError, located
from kjuicer.io.streams import Source, describe

_SMALLEST_PRIOR = 1e-20


class Nnet3(nn.Module):
    """Scores features [..., frames, dim] as [..., ceil(frames / subsampling), pdfs].

    The first and last frames repeat to give the context. Batch normalization keeps its stored
    statistics and dropout is off, in training too.

    Attributes:
        layers: a module for each component, under its name with ``_`` for ``.`` and ``-``.
        dim, ivector_dim, num_pdfs: the sizes of the inputs and of the output.
        context: the frames before and after its own that an output frame depends on.
        subsampling: input frames for each output frame.
    """

    log_priors: Tensor | None

    def __init__(
        self, nnet: NnetFile, subsampling: int = 1, output: str = "output", use_priors: bool = True
    ) -> None:
        super().__init__()
        if subsampling < 1:
            raise KjuicerError(f"the subsampling must be at least 1, not {subsampling}")
        self.subsampling = subsampling
        self._graph = graph = NodeGraph(nnet, output)
        self.dim, self.ivector_dim = graph.input_dims["input"], graph.input_dims.get("ivector", 0)
        self.context = graph.context
        self.layers, self._keys = nn.ModuleDict(), dict[str, str]()
        for name in dict.fromkeys(node.component for node in graph.nodes.values()):
            if name is not None:
                self._add_layer(name, nnet)
        # The rest of the file is kept for `save`, without a second copy of the layers' arrays.
        bare = {name: self._layer(name).spec for name in self._keys}
        self._file = replace(nnet, components=nnet.components | bare)
        self._last_reader = {
            source: name for name, node in graph.nodes.items() for source in node.descriptor.nodes
        }
        self.register_buffer("log_priors", None)
        self.num_pdfs = self._trial_run().shape[-1]
        if use_priors and len(nnet.priors):
            if len(nnet.priors) != self.num_pdfs:
                raise KjuicerError(f"there are {len(nnet.priors)} priors for {self.num_pdfs} pdfs")
            self.log_priors = torch.tensor(nnet.priors).float().clamp(min=_SMALLEST_PRIOR).log()

    @classmethod
    def load(
        cls,
        model: Source,
        *,
        subsampling: int | None = None,
        output: str = "output",
        use_priors: bool = True,
    ) -> "Nnet3":
        """Read a final.mdl or final.raw, binary or text.

        Args:
            subsampling: by default, that in the file frame_subsampling_factor beside the model.
            output: the node to compute, such as "output-xent" or a hidden layer.
            use_priors: subtract the log-priors, if the model has them.
        """
        nnet = load_nnet(model)
        subsampling = read_subsampling(model) if subsampling is None else subsampling
        with located(describe(model)):
            return cls(nnet, subsampling, output, use_priors and output == "output")

    def save(self, model: Source, *, binary: bool = True) -> None:
        """Write the model in Kaldi's format, with the parameters as they are now."""
        current = {name: self._layer(name).to_component() for name in self._keys}
        save_nnet(model, replace(self._file, components=self._file.components | current), binary)

    def forward(self, features: Tensor, ivector: Tensor | None = None) -> Tensor:
        """`ivector` is [..., ivector_dim], for a model that takes one."""
        self._check_inputs(features, ivector)
        times = np.arange(0, features.shape[-2], self.subsampling)
        return self._compute(features, ivector, times, np.zeros((), np.int64))

    @torch.no_grad()
    def _trial_run(self) -> Tensor:
        ivector = torch.zeros(self.ivector_dim) if self.ivector_dim else None
        try:
            return self(torch.zeros(1, self.dim), ivector)
        except (RuntimeError, ArithmeticError, LookupError, AttributeError, TypeError) as error:
            reason = str(error).splitlines()[0][:200]
            raise KjuicerError(f"the network's parts do not fit together ({reason})") from None

    def _add_layer(self, name: str, nnet: NnetFile) -> None:
        key = re.sub(r"\W", "_", name)
        while hasattr(self.layers, key):
            key += "_"
        with located(f"component {name}"):
            self.layers[key], self._keys[name] = Layer(nnet.components[name]), key

    def _layer(self, name: str) -> Layer:
        return cast(Layer, self.layers[self._keys[name]])

    def _check_inputs(self, features: Tensor, ivector: Tensor | None) -> None:
        if features.dim() < 2 or features.shape[-1] != self.dim or features.shape[-2] == 0:
            raise KjuicerError(
                f"the features have the shape {list(features.shape)}, but the network takes "
                f"[frames, {self.dim}]: give it the kind that it was trained on, such as hires MFCC"
            )
        given = 0 if ivector is None else ivector.shape[-1]
        if given != self.ivector_dim:
            wanted = f"i-vectors of dimension {self.ivector_dim}" if self.ivector_dim else "none"
            raise KjuicerError(
                f"the i-vectors have dimension {given}, but the network takes {wanted}"
                if given
                else f"the network takes {wanted}; give them, as with --online-ivector-dir"
            )

    def _compute(
        self, features: Tensor, ivector: Tensor | None, times: Times, starts: Times
    ) -> Tensor:
        """The output at `times` after each of `starts`: [..., *starts.shape, times, pdfs].

        Each node is computed only at the times needed, which with subsampling is a third of them.
        """
        needed = self._graph.needs(times)
        frames = np.clip(starts[..., None] + needed["input"], 0, features.shape[-2] - 1)
        inputs = features[..., torch.from_numpy(frames), :]
        inputs = inputs.to(next(self.parameters(), inputs.float()).dtype)
        values = {"input": inputs}
        if ivector is not None:
            shape = (*inputs.shape[:-2], len(needed["ivector"]), self.ivector_dim)
            values["ivector"] = ivector.to(inputs.dtype).unsqueeze(-2).expand(shape)

        def fetch(name: str, wanted: Times) -> Tensor:
            return _rows(values[name], np.searchsorted(needed[name], wanted))

        for name, node in self._graph.nodes.items():
            values[name] = self._apply_node(
                node, _evaluate(node.descriptor, needed[name], fetch, inputs)
            )
            for source in node.descriptor.nodes:
                if self._last_reader[source] == name:
                    values.pop(source, None)
        output = values[self._graph.output]
        return output if self.log_priors is None else output - self.log_priors

    def _apply_node(self, node: Node, value: Tensor) -> Tensor:
        if node.columns is not None:
            return value.narrow(-1, node.columns[0], node.columns[1] - node.columns[0])
        return value if node.component is None else self._layer(node.component)(value)


def _rows(value: Tensor, rows: Times) -> Tensor:
    """A view if the rows are evenly spaced."""
    step = int(rows[1] - rows[0]) if len(rows) > 1 else 1
    if step > 0 and (rows[1:] - rows[:-1] == step).all():
        return value[..., int(rows[0]) : int(rows[-1]) + 1 : step, :]
    return value.index_select(-2, torch.from_numpy(rows).to(value.device))


def _evaluate(
    descriptor: Descriptor, times: Times, fetch: Callable[[str, Times], Tensor], like: Tensor
) -> Tensor:
    function = descriptor.function
    if not function:
        return fetch(descriptor.name, times)
    if function == "Const":
        return like.new_full((*like.shape[:-2], len(times), descriptor.size), descriptor.value)
    parts = [_evaluate(p, descriptor.part_times(times), fetch, like) for p in descriptor.parts]
    if function == "Scale":
        return parts[0] * descriptor.value
    if len(parts) == 1:
        return parts[0]
    if function == "Append":
        if sum(part.shape[-1] for part in parts) > LARGEST_DIM:
            raise KjuicerError(f"an Append has over {LARGEST_DIM} dimensions")
        return torch.cat(parts, dim=-1)
    if any(part.shape != parts[0].shape for part in parts):
        raise KjuicerError(f"the parts of a {function} differ in dimension: the file is corrupt")
    if function == "Sum":
        return sum(parts[1:], parts[0])
    chosen = times % len(parts) * len(times) + np.arange(len(times))  # Switch.
    return _rows(torch.cat(parts, dim=-2), chosen)
