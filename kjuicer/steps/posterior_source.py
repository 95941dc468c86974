"""Scores that a network has already written to a table."""

from collections.abc import Iterator
from pathlib import Path
from threading import Lock

from numpy.typing import NDArray

from kjuicer.acoustic.hybrid_options import NetworkOptions
from kjuicer.acoustic.hybrid_priors import check_posteriors, log_priors
from kjuicer.errors import UtteranceError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import MATRIX
from kjuicer.io.specifiers import is_table, parse_rspecifier
from kjuicer.io.table import RandomTable


class PosteriorSource:
    """A `ScoreSource` that needs no torch."""

    def __init__(self, model: Path, options: NetworkOptions, frame_shift: float) -> None:
        self.transitions, self.frame_shift = TransitionModel.load(model), frame_shift
        self._table = RandomTable(_read_once(options.posteriors or ""), MATRIX)
        self._lock = Lock()
        self._offsets = options.prior_scale * log_priors(options.priors) if options.priors else None

    def scores(self, utterance: str) -> Iterator[NDArray]:
        with self._lock:
            posteriors = self._table.get(utterance)
        if posteriors is None:
            raise UtteranceError(f"{self._table.name} has no posteriors for it")
        if len(posteriors):
            width = None if self._offsets is None else len(self._offsets)
            check_posteriors(posteriors, width)
            yield posteriors if self._offsets is None else posteriors - self._offsets


def _read_once(table: str) -> str:
    """With the modifier that frees each matrix after use. A bare name is an archive or an scp."""
    if is_table(table):
        return "o," + table
    return f"o,{'scp' if table.endswith('.scp') else 'ark'}:{table}"


def network_files(options: NetworkOptions) -> list[Path]:
    """The files that the options name."""
    table = options.posteriors and parse_rspecifier(_read_once(options.posteriors)).source
    return [Path(name) for name in (options.network, table, options.priors) if name]
