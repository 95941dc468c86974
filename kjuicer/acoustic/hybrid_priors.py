"""The priors that turn a network's posteriors into scaled likelihoods. Needs no torch."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.matrix import read_vector
from kjuicer.io.streams import Source, open_input
from kjuicer.io.table import read_table
from kjuicer.io.text import read_int, stream_lines, without_marks
from kjuicer.io.tokens import Reader

Priors = ArrayLike | str | Path

_FRAMES_CHECKED = 8


class Alignments:
    """A Kaldi alignment directory: ali.JOB.gz and the final.mdl that numbers them."""

    def __init__(self, directory: str | Path) -> None:
        directory = Path(directory)
        if not (directory / "ali.1.gz").exists():
            raise KjuicerError(f"{directory}: no ali.1.gz; align the data first")
        self.transitions = TransitionModel.load(directory / "final.mdl")
        if (directory / "num_jobs").exists():
            count = read_int(directory / "num_jobs")
        else:
            count = len(list(directory.glob("ali.[0-9]*.gz")))
        self._directory, self._count = directory, count

    def pdfs(self) -> Iterator[tuple[str, NDArray[np.int32]]]:
        """The pdf of each frame of each utterance."""
        for job in range(1, self._count + 1):
            path = self._directory / f"ali.{job}.gz"
            for utterance, ids in read_table(path, INTEGERS):
                with located(f"{path}: {utterance}"):
                    pdfs = self.transitions.pdf[self.transitions.checked(ids)]
                yield utterance, pdfs

    def counts(self) -> NDArray:
        counts = np.zeros(self.transitions.num_pdfs)
        for _, pdfs in self.pdfs():
            counts += np.bincount(pdfs, minlength=len(counts))
        return counts


def log_priors(priors: Priors) -> NDArray[np.float32]:
    """From counts or probabilities, a file of them, or an alignment directory.

    A pdf that never occurs gets the prior of the rarest that does.
    """
    name = "the priors"
    if isinstance(priors, str | Path):
        name = str(priors)
        priors = Alignments(priors).counts() if os.path.isdir(priors) else _read_priors(priors)
    counts = np.asarray(priors.cpu() if hasattr(priors, "cpu") else priors, dtype=np.float64)
    if counts.ndim != 1 or not np.isfinite(counts).all() or not counts.any():
        raise KjuicerError(f"{name}: expected a finite count for each pdf, and not all 0")
    if counts.min() < 0:
        raise KjuicerError(f"{name}: a prior is negative; give counts or probabilities, not logs")
    counts = np.maximum(counts, counts[counts > 0].min())
    return np.log(counts / counts.sum()).astype(np.float32)


def _read_priors(name: Source) -> ArrayLike:
    """A Kaldi vector, or plain numbers."""
    with open_input(name) as opened:
        with located(name):
            stream = without_marks(opened)
            if stream.peek(2)[:2] == b"\0B" or stream.peek(1).lstrip()[:1] == b"[":
                return read_vector(Reader(stream))
        lines = stream_lines(stream, str(name))
        return [line.to_float(field) for line in lines for field in line.text.split()]


def check_posteriors(frames: NDArray, num_pdfs: int | None) -> None:
    """Refuse what would not look wrong any more, once divided by the priors."""
    if num_pdfs is not None and frames.shape[1] != num_pdfs:
        raise KjuicerError(
            f"the posteriors have {frames.shape[1]} columns, but there are priors for {num_pdfs}: "
            "they belong to different models"
        )
    refuse_probabilities(frames)


def refuse_probabilities(frames: NDArray) -> None:
    frames = frames[:_FRAMES_CHECKED]
    if frames.shape[1] > 1 and frames.min() >= 0 and np.allclose(frames.sum(axis=1), 1, atol=0.02):
        raise KjuicerError(
            "the scores are probabilities, where log-probabilities are due (frames sum to 1); "
            "use log_softmax in place of softmax"
        )
