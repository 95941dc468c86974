"""Compute the log-likelihood of each frame under each pdf of a GMM model."""

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer

ARGUMENTS = "MODEL FEATURES_RSPECIFIER LOGLIKES_WSPECIFIER"
OPTIONS = ()


def run(call: Call) -> None:
    from kjuicer.acoustic.kinds import load_model

    model_name, features, output = call.arguments
    model = load_model(model_name)
    with table_writer(output, MATRIX) as write:

        def score(key: str, matrix: np.ndarray) -> None:
            write(key, model.score_matrix(matrix))

        for_each(features, MATRIX, score)
