"""Measure how many arcs of each lattice cross a frame, on average."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.io.codecs import REAL
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import logger

ARGUMENTS = "LATTICE_RSPECIFIER [DEPTH_WSPECIFIER]"
OPTIONS = ()


def run(call: Call) -> None:
    lattices, target = call.arguments
    crossings = frames = 0
    with table_writer(target, REAL) as write:

        def measure(key: str, lattice: Lattice) -> None:
            nonlocal crossings, frames
            depths = lattice.frame_depths()
            crossings, frames = crossings + int(depths.sum()), frames + len(depths)
            write(key, depths.sum() / max(len(depths), 1))

        for_each(lattices, LATTICE, measure)
    logger.info("Overall density is %g over %d frames.", crossings / max(frames, 1), frames)
