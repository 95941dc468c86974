"""An extractor's folder, as Kaldi's scripts for online decoding leave it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.options import IvectorConfig, IvectorOptions
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.io.atomic import write_text
from kjuicer.train.ivector.extractor import UtteranceStats, train_extractor
from kjuicer.train.ivector.front_end import FrontEnd
from kjuicer.train.ivector.ubm import save_ubm, train_ubm
from kjuicer.train.options import changes

SAMPLE_FRAMES = 1_500_000  # An extractor learns from a sample of this many.
_PASSES = 8
_MAX_COUNT = 100.0  # As in Kaldi's online folders, and in Vosk.


def online_config(folder: Path) -> IvectorConfig:
    return IvectorConfig.of_folder(folder, IvectorOptions(max_count=_MAX_COUNT))


def write_ubm(
    folder: Path, front: FrontEnd, utterances: Sequence[NDArray], gaussians: int, seed: int
) -> DiagGmms:
    """Write final.dubm, and the files of its features."""
    ubm = train_ubm(list(map(front.normalized, utterances)), gaussians, np.random.default_rng(seed))
    _write_start(folder, front, ubm)
    return ubm


def _write_start(folder: Path, front: FrontEnd, ubm: DiagGmms) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    front.save(folder)
    write_text(folder / "online_cmvn.conf", "".join(f"{line}\n" for line in changes(front.cmvn)))
    save_ubm(folder / "final.dubm", ubm)


def write_extractor(
    folder: Path,
    front: FrontEnd,
    ubm: DiagGmms,
    utterances: Sequence[NDArray],
    dim: int,
    options: IvectorOptions | None = None,
    passes: int = _PASSES,
) -> None:
    """Write final.ie, and all else that extraction needs."""
    options = options or IvectorOptions()
    summed = front.normalized if options.online_cmvn_iextractor else front.plain
    pairs = ((front.normalized(features), summed(features)) for features in utterances)
    extractor = train_extractor(UtteranceStats.collect(ubm, pairs, options), dim, passes, seed=0)
    _write_start(folder, front, ubm)
    (folder / "online_cmvn_iextractor").unlink(missing_ok=True)
    if options.online_cmvn_iextractor:
        write_text(folder / "online_cmvn_iextractor", "")
    extractor.save(folder / "final.ie")
