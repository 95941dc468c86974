"""Write the posteriors of the transition-ids at each frame of lattices."""

from itertools import pairwise

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import AcousticScale, LmScale
from kjuicer.cli.tables import for_each
from kjuicer.io.codecs import REAL
from kjuicer.io.pairs import POSTERIORS
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.posteriors import frame_posteriors, log_likelihood
from kjuicer.log import logger

ARGUMENTS = "LATTICE_RSPECIFIER POSTERIORS_WSPECIFIER [LOGLIKES_WSPECIFIER]"
OPTIONS = (AcousticScale(), LmScale())


def run(call: Call) -> None:
    lattices, posteriors, likelihoods = call.arguments
    scales = call[AcousticScale].acoustic_scale, call[LmScale].lm_scale
    total, length = 0.0, 0
    with (
        table_writer(posteriors, POSTERIORS) as write,
        table_writer(likelihoods, REAL) as write_likelihood,
    ):

        def write_posteriors(key: str, lattice: Lattice) -> None:
            nonlocal total, length
            frames, ids, weights = frame_posteriors(lattice, *scales)
            kept = weights.astype(np.float32) > 0
            pairs = list(zip(ids[kept].tolist(), weights[kept].tolist(), strict=True))
            bounds = np.searchsorted(frames[kept], np.arange(lattice.num_frames + 1)).tolist()
            write(key, [pairs[begin:end] for begin, end in pairwise(bounds)])
            likelihood = log_likelihood(lattice, *scales)
            write_likelihood(key, likelihood)
            total, length = total + likelihood, length + lattice.num_frames

        for_each(lattices, LATTICE, write_posteriors)
    average = total / max(length, 1)
    logger.info("Overall average log-like/frame is %g over %d frames.", average, length)
