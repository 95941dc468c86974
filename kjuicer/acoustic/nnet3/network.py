"""An nnet3 network as a torch module."""

import re
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor, nn

from kjuicer.acoustic.model_dir import read_subsampling
from kjuicer.acoustic.nnet3.config import node_graph
from kjuicer.acoustic.nnet3.files import NnetFile, load_nnet, save_nnet
from kjuicer.acoustic.nnet3.layers import Layer
from kjuicer.acoustic.nnet3.plan import Plan
from kjuicer.acoustic.nnet3.stored import log_priors
from kjuicer.acoustic.nnet3.tensors import run_plan
from kjuicer.errors import KjuicerError, located
from kjuicer.io.streams import Source, describe


class Nnet3(nn.Module):
    """Scores features [..., frames, dim] as [..., ceil(frames / subsampling), pdfs].

    The features are one chunk, whose first and last frames repeat to give the context. Batch
    normalization keeps its stored statistics and dropout is off, in training too.

    Args:
        nnet: the network as a model file has it. Make a module with `load`.
        subsampling, output, use_priors: as for `load`.

    Attributes:
        layers: a module for each component, under its name with ``_`` for ``.`` and ``-``.
        dim, ivector_dim, num_pdfs: the sizes of the inputs and of the output.
        context: the frames before and after its own that an output frame cannot do without.
        subsampling: input frames for each output frame.

    Example::

        network = kjuicer.Nnet3.load("exp/chain/final.mdl")
        scores = network(torch.zeros(2, 90, network.dim))
    """

    log_priors: Tensor | None

    def __init__(
        self, nnet: NnetFile, subsampling: int = 1, output: str = "output", use_priors: bool = True
    ) -> None:
        super().__init__()
        if subsampling < 1:
            raise KjuicerError(f"the subsampling must be at least 1, not {subsampling}")
        self.subsampling = subsampling
        self.graph = graph = node_graph(nnet, output)
        self.dim, self.ivector_dim = graph.input_dims["input"], graph.input_dims.get("ivector", 0)
        self.context = graph.context
        self.layers, self._keys = nn.ModuleDict(), dict[str, str]()
        for name in dict.fromkeys(node.component for node in graph.nodes.values()):
            if name is not None:
                self._add_layer(name, nnet)
        # The rest of the file is kept for `save`, without a second copy of the layers' arrays.
        bare = {name: layer.spec for name, layer in self.components.items()}
        self._file = replace(nnet, components=nnet.components | bare)
        graph.check_layers(self.components)
        self.register_buffer("log_priors", None)
        self.num_pdfs = graph.dims[output]
        if use_priors and (priors := log_priors(nnet, self.num_pdfs)) is not None:
            self.log_priors = torch.from_numpy(priors)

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

    @property
    def components(self) -> dict[str, Layer]:
        """The modules of `layers`, under their names in the file."""
        return {name: cast(Layer, self.layers[key]) for name, key in self._keys.items()}

    def save(self, model: Source, *, binary: bool = True) -> None:
        """Write the file `model` in Kaldi's `binary` or text form, with the present parameters."""
        current = {name: layer.to_component() for name, layer in self.components.items()}
        save_nnet(model, replace(self._file, components=self._file.components | current), binary)

    def forward(self, features: Tensor, ivector: Tensor | None = None) -> Tensor:
        """Score the `features`. `ivector` is [..., ivector_dim], for a model that takes one."""
        self.graph.check_inputs(features.shape, None if ivector is None else ivector.shape)
        times = range(0, features.shape[-2], self.subsampling)
        window = self.graph.defined_in(-self.context[0], times[-1] + self.context[1])
        plan = Plan(self.graph, times, window)
        frames = plan.input_times.clip(0, features.shape[-2] - 1)
        inputs = features[..., torch.from_numpy(frames), :]
        inputs = inputs.to(next(self.parameters(), inputs.float()).dtype)
        if ivector is not None:
            ivector = ivector.to(inputs.dtype).unsqueeze(-2).expand(*inputs.shape[:-2], 1, -1)
        (output,) = run_plan(plan, self.components, inputs, ivector)
        return output if self.log_priors is None else output - self.log_priors

    def _add_layer(self, name: str, nnet: NnetFile) -> None:
        key = re.sub(r"\W", "_", name) or "_"
        while hasattr(self.layers, key):
            key += "_"
        with located(f"component {name}"):
            self.layers[key], self._keys[name] = Layer(nnet.components[name]), key
