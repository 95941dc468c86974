"""What the commands that draw share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import atomic_path

_FORMATS = ("png", "svg", "pdf")


@contextmanager
def new_figure(path: Path, width: float, height: float) -> Iterator[Any]:
    """A matplotlib figure of this many inches, which is saved when the block ends."""
    form = path.suffix[1:].lower()
    if form not in _FORMATS:
        raise KjuicerError(f"{path}: the name of a plot must end in .png, .svg or .pdf")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise KjuicerError("plots need matplotlib: pip install matplotlib") from None
    figure = Figure((width, height), layout="constrained")
    yield figure
    with atomic_path(path) as draft:
        figure.savefig(draft, format=form, dpi=110)
