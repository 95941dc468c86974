"""Training an i-vector extractor on stored features, in the three stages of Kaldi's recipes."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.options import ID_FILE, IvectorOptions
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.online_cmvn import OnlineCmvnOptions
from kjuicer.features.pipeline import check_features
from kjuicer.features.transforms import SpliceOptions, cmvn_stats
from kjuicer.io.matrix import load_matrix
from kjuicer.io.outputs import refuse_other_kinds
from kjuicer.io.text import read_options
from kjuicer.log import logger
from kjuicer.train.ivector.folder import SAMPLE_FRAMES, write_extractor, write_ubm
from kjuicer.train.ivector.front_end import FrontEnd
from kjuicer.train.ivector.ubm import load_ubm


def _sample(data: Path, directory: Path) -> list[NDArray]:
    """The features of random utterances. The output `directory` is checked first, and made."""
    refuse_other_kinds(directory, "data", "a lang", "a model")
    corpus, found, room = Corpus(data), [], SAMPLE_FRAMES
    for utterance in np.random.default_rng(0).permutation(corpus.utterances).tolist():
        try:
            check_features(features := corpus.features(utterance))
        except UtteranceError as error:
            logger.warning("%s: %s", utterance, error)
            continue
        found.append(features)
        if (room := room - len(features)) <= 0:
            break
    if len({features.shape[1] for features in found}) != 1:
        raise KjuicerError(f"{data} has no usable features, or some of another dimension")
    directory.mkdir(parents=True, exist_ok=True)
    return found


def estimate_pca(data: Path, directory: Path, splicing: SpliceOptions, dim: int) -> None:
    FrontEnd.estimate(_sample(data, directory), None, splicing, dim).save(directory)


def _front_end(folder: Path, stats: NDArray, cmvn_config: Path) -> FrontEnd:
    splicing = read_options(folder / "splice_opts", SpliceOptions())
    cmvn = read_options(cmvn_config, OnlineCmvnOptions())
    return FrontEnd(stats, splicing, load_matrix(folder / "final.mat"), cmvn)


def train_diag_ubm(data: Path, size: int, source: Path, directory: Path, cmvn_config: Path) -> None:
    utterances = _sample(data, directory)
    stats = np.sum([cmvn_stats(features) for features in utterances], axis=0)
    ubm = write_ubm(directory, _front_end(source, stats, cmvn_config), utterances, size, seed=0)
    logger.info("%s has %d Gaussians", directory, len(ubm.weights))


def train_ivector_extractor(
    data: Path, source: Path, directory: Path, dim: int, passes: int, options: IvectorOptions
) -> None:
    stats, ubm = load_matrix(source / "global_cmvn.stats"), load_ubm(source / "final.dubm")
    front = _front_end(source, stats, source / "online_cmvn.conf")
    write_extractor(directory, front, ubm, _sample(data, directory), dim, options, passes)
    (directory / ID_FILE).unlink(missing_ok=True)  # It was that of an earlier extractor.
