"""Plot the dependencies of a buried Markov model.

The left panel counts them by frame and source, and the right one by element and source. PLOT is a
.png, .svg or .pdf file.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.plots import new_figure
from kjuicer.errors import KjuicerError
from kjuicer.methods.bmm.files import load_bmm_model
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Options):
    pdf: int | None = option(None, "Draw only this state, as arrows on the left.", minimum=0)


ARGUMENTS = "MODEL_DIR PLOT"
OPTIONS = (PlotOptions(),)


def _count(axes: Any, across: NDArray, up: NDArray, limits: tuple[int, int, int]) -> None:
    edges = [np.arange(limits[0], limits[1] + 2) - 0.5, np.arange(limits[2] + 1) - 0.5]
    image = axes.hist2d(across, up, edges, cmin=1, vmin=0)[3]
    axes.figure.colorbar(image, label="Dependencies")


def run(call: Call) -> None:
    directory, pdf = call.paths[0], call[PlotOptions].pdf
    model = load_bmm_model(directory / "final.mdl")[1]
    if pdf is not None and pdf >= model.num_pdfs:
        raise KjuicerError(f"--pdf must be below {model.num_pdfs}, the model's number of pdfs")
    links = np.concatenate(model.links) if pdf is None else model.links[pdf]
    (elements, offsets, columns), width = links.T, model.dim + model.second_dim
    first, last = offsets.min(initial=-1), offsets.max(initial=0)
    with new_figure(call.paths[1], 11, 5) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        if pdf is None:
            _count(left, offsets, columns, (first, last, width))
        else:
            left.scatter(*np.mgrid[first : last + 1, :width], s=6, color="lightgray")
            for element, offset, column in links.tolist():
                arrow = {"arrowstyle": "->", "color": "C0", "connectionstyle": "arc3,rad=0.15"}
                left.annotate("", (0, element), (offset, column), arrowprops=arrow)
        _count(right, elements, columns, (0, model.dim - 1, width))
        left.set(xlabel="Frame of the source, from the present", ylabel="Column of the source")
        right.set(xlabel="Element that depends on it")
        states = f"{model.num_pdfs} states" if pdf is None else f"state {pdf}"
        figure.suptitle(f"{len(links)} dependencies of {states}")
