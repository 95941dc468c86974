"""Lhotse cuts with pdf targets, for training a hybrid network."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import Dataset

from kjuicer.acoustic.hybrid_priors import Alignments
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.transforms import CmvnOptions, apply_cmvn
from kjuicer.io.text import read_options
from kjuicer.log import logger

IGNORED = -100  # What torch's losses ignore by default.
# Kaldi drops the frames that overhang the audio, and Lhotse keeps them.
_EDGE_FRAMES = 3


def _names(cut: Any) -> list[str]:
    """What a table of utterances may call the cut."""
    return [cut.id, *(s.id for s in cut.supervisions if len(cut.supervisions) == 1)]


class _SpeakerCmvn:
    """All statistics are summed at once, so that a DataLoader's workers need not."""

    def __init__(self, model_dir: Path, corpus: Corpus) -> None:
        if not (model_dir / "cmvn_opts").exists():
            raise KjuicerError(f"{model_dir}: no cmvn_opts; copy the model's, or leave out cmvn")
        self._options = read_options(model_dir / "cmvn_opts", CmvnOptions())
        self._stats: dict[str, NDArray] = {}
        for speaker, utterances in corpus.speakers.items():
            self._stats |= dict.fromkeys(utterances, corpus.cmvn(speaker))

    def features(self, cut: Any) -> NDArray:
        for name in _names(cut):
            if name in self._stats:
                return apply_cmvn(cut.load_features(), self._stats[name], self._options)
        raise UtteranceError(f"{cut.id}: it is not in the data that was given as cmvn")


class PdfDataset(Dataset):
    """Indexed by a batch of cuts, as Lhotse's datasets are, for use with its samplers.

    An item has "inputs" [batch, frames, dim], their "lengths", "targets" [batch, frames], which
    are -100 in the padding, and the "ids" of the cuts.

    Args:
        alignments: a directory with ali.JOB.gz and final.mdl.
        subsampling: there is a target for every so many input frames.
        cmvn: the whole training set, as cuts, a manifest or a data directory. With it, the inputs
            are normalized over each of its speakers, as the cmvn_opts in `alignments` asks. Copy
            that file to the network's folder, and decoding does the same.

    Attributes:
        num_pdfs: how many outputs the network needs.

    Example::

        dataset = kjuicer.PdfDataset("exp/tri1_ali", cmvn=cuts)
        batch = dataset[dataset.usable(cuts).subset(first=8)]
    """

    def __init__(self, alignments: str | Path, *, subsampling: int = 1, cmvn: Any = None) -> None:
        if subsampling < 1:
            raise KjuicerError(f"subsampling must be at least 1, not {subsampling}")
        source = Alignments(alignments)
        self.num_pdfs = source.transitions.num_pdfs
        self._name, self._subsampling = str(alignments), subsampling
        pdfs = dict(source.pdfs())
        # One array, so that forked workers share its pages.
        self._pdfs = np.concatenate([np.zeros(0, np.int32), *pdfs.values()])
        self._ends = np.cumsum([0, *map(len, pdfs.values())])
        self._rows = {utterance: row for row, utterance in enumerate(pdfs)}
        self._cmvn = None if cmvn is None else _SpeakerCmvn(Path(alignments), Corpus(cmvn))

    def usable(self, cuts: Iterable[Any]) -> Any:
        """A CutSet of those `cuts` that have an alignment of their length. The rest are logged."""
        from lhotse import CutSet

        kept, faults = [], 0
        for cut in cuts:
            try:
                self._alignment(cut)
                kept.append(cut)
            except UtteranceError as error:
                logger.warning("%s; skipped", error)
                faults += 1
        if faults and not kept:
            raise KjuicerError(f"none of the {faults} cuts fits an alignment in {self._name}")
        if faults:
            logger.warning("skipped %d of %d cuts", faults, faults + len(kept))
        return CutSet.from_cuts(kept)

    def __getitem__(self, cuts: Iterable[Any]) -> dict[str, Any]:
        if not isinstance(cuts, Iterable):
            raise KjuicerError("index a PdfDataset by cuts: use a Lhotse sampler, batch_size=None")
        cuts = list(cuts)
        alignments = [self._alignment(cut) for cut in cuts]
        inputs = [torch.tensor(self._features(cut), dtype=torch.float32) for cut in cuts]
        targets = list(map(self._targets, alignments, map(len, inputs)))
        return {
            "inputs": pad_sequence(inputs, batch_first=True),
            "lengths": torch.tensor([len(features) for features in inputs]),
            "targets": pad_sequence(targets, batch_first=True, padding_value=IGNORED),
            "ids": [cut.id for cut in cuts],
        }

    def _features(self, cut: Any) -> NDArray:
        return cut.load_features() if self._cmvn is None else self._cmvn.features(cut)

    def _alignment(self, cut: Any) -> NDArray:
        if not cut.has_features:
            raise KjuicerError(f"{cut.id}: the cut has no features; compute and store them first")
        row = next((self._rows[name] for name in _names(cut) if name in self._rows), None)
        if row is None:
            raise UtteranceError(f"{cut.id}: {self._name} has no alignment for it")
        pdfs = self._pdfs[self._ends[row] : self._ends[row + 1]]
        if abs(cut.num_frames - len(pdfs)) > _EDGE_FRAMES or not len(pdfs):
            raise UtteranceError(
                f"{cut.id}: it has {cut.num_frames} frames, but its alignment has {len(pdfs)}"
            )
        return pdfs

    def _targets(self, pdfs: NDArray, num_frames: int) -> torch.Tensor:
        frames = np.arange(0, num_frames, self._subsampling) - int((num_frames - len(pdfs)) / 2)
        return torch.from_numpy(pdfs[frames.clip(0, len(pdfs) - 1)].astype(np.int64))
