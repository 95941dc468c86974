"""Put features through an nnet3 network.

MODEL is a final.raw or a final.mdl.
"""

from dataclasses import dataclass

import numpy as np

from kjuicer.acoustic.nnet3.runner import Runner
from kjuicer.acoustic.nnet3.scoring import score_chunks
from kjuicer.acoustic.nnet3.stored import StoredNetwork
from kjuicer.cli.command_line import Call
from kjuicer.cli.nnet3 import Nnet3Options, ivector_lookup
from kjuicer.cli.tables import for_each
from kjuicer.features.arrays import as_array
from kjuicer.features.pipeline import check_features
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ComputeOptions(Options):
    use_priors: bool = option(False, "Subtract the logarithms of the model's priors.")
    acoustic_scale: float = option(1.0, "Multiply the output by this.")
    apply_exp: bool = option(False, "Write the exponential of the output.")


ARGUMENTS = "MODEL FEATURES_RSPECIFIER MATRIX_WSPECIFIER"
OPTIONS = (ComputeOptions(), Nnet3Options())


def run(call: Call) -> None:
    model, features, output = call.arguments
    options, inputs = call[ComputeOptions], call[Nnet3Options]
    network = StoredNetwork.load(model, inputs.frame_subsampling_factor, options.use_priors)
    runner = Runner(network, inputs.device(), inputs.precision)
    # Once it has freed a block this large, glibc keeps smaller ones instead of mapping each anew.
    np.empty(30 << 20, np.uint8)
    with table_writer(output, MATRIX) as write, ivector_lookup(inputs) as ivectors:

        def compute(key: str, matrix: np.ndarray) -> None:
            check_features(matrix)
            chunks = score_chunks(runner, matrix, ivectors(key), inputs)
            scores = np.concatenate([as_array(chunk) for chunk in chunks])
            if options.acoustic_scale != 1:
                scores *= options.acoustic_scale
            write(key, np.exp(scores) if options.apply_exp else scores)

        for_each(features, MATRIX, compute)
