"""Make lattices from features, with an nnet3 model."""

from collections.abc import Iterator
from dataclasses import replace

from kjuicer.acoustic.kinds import load_model
from kjuicer.acoustic.nnet3.model import Nnet3Model
from kjuicer.cli.command_line import Call
from kjuicer.cli.latgen import LATGEN_OPTIONS, OUTPUTS, generate_lattices
from kjuicer.cli.nnet3 import Nnet3Options, ivector_lookup
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table
from kjuicer.search.engine import Scored
from kjuicer.search.scores import Scores

ARGUMENTS = f"MODEL GRAPH FEATURES_RSPECIFIER {OUTPUTS}"
OPTIONS = (*LATGEN_OPTIONS, Nnet3Options())


def run(call: Call) -> None:
    name, options = call.arguments[0], call[Nnet3Options]
    model = load_model(name, options.device(), options.frame_subsampling_factor)
    if not isinstance(model, Nnet3Model):
        raise KjuicerError(f"{name} is not an nnet3 model; use gmm-latgen-faster")
    model = replace(model, chunks=options, precision=options.precision)
    with ivector_lookup(options) as ivectors:

        def scored() -> Iterator[Scored]:
            for key, matrix in read_table(call.arguments[2], MATRIX):
                try:
                    yield key, model.scores(matrix, ivectors(key))
                except UtteranceError as error:
                    yield key, _failing(error)

        generate_lattices(call, model.transitions, scored(), 0.01 * model.subsampling)


def _failing(error: UtteranceError) -> Iterator[Scores]:
    """Scores that raise `error` in the search, which counts it."""
    yield from ()
    raise error
