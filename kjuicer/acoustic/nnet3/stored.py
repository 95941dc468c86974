"""An nnet3 network as its file has it, checked and ready to decode with. This needs no torch."""

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.nnet3.array_layers import ArrayLayer
from kjuicer.acoustic.nnet3.config import node_graph
from kjuicer.acoustic.nnet3.files import NnetFile, load_nnet
from kjuicer.errors import KjuicerError, located
from kjuicer.io.streams import Source, describe

_SMALLEST_PRIOR = 1e-20


class StoredNetwork:
    """What a `Runner` computes. The arguments and attributes are those of the module `Nnet3`."""

    def __init__(
        self, nnet: NnetFile, subsampling: int = 1, output: str = "output", use_priors: bool = True
    ) -> None:
        if subsampling < 1:
            raise KjuicerError(f"the subsampling must be at least 1, not {subsampling}")
        self.nnet = nnet
        self.subsampling = subsampling
        self.graph = node_graph(nnet, output)
        self.dim = self.graph.input_dims["input"]
        self.ivector_dim = self.graph.input_dims.get("ivector", 0)
        self.num_pdfs = self.graph.dims[output]
        self.context = self.graph.context
        self.components: dict[str, ArrayLayer] = {}
        for node in self.graph.nodes.values():
            if node.component is not None and node.component not in self.components:
                with located(f"component {node.component}"):
                    self.components[node.component] = ArrayLayer(nnet.components[node.component])
        self.graph.check_layers(self.components)
        self.log_priors = log_priors(nnet, self.num_pdfs) if use_priors else None

    @classmethod
    def load(cls, file: Source, subsampling: int = 1, use_priors: bool = True) -> "StoredNetwork":
        nnet = load_nnet(file)
        with located(describe(file)):
            return cls(nnet, subsampling, use_priors=use_priors)


def log_priors(nnet: NnetFile, num_pdfs: int) -> NDArray[np.float32] | None:
    if not len(nnet.priors):
        return None
    if len(nnet.priors) != num_pdfs:
        raise KjuicerError(f"there are {len(nnet.priors)} priors for {num_pdfs} pdfs")
    return np.log(np.maximum(nnet.priors, _SMALLEST_PRIOR)).astype(np.float32)
