"""The CMVN statistics of stored features, as Kaldi's steps/compute_cmvn_stats.sh makes them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.data.keeping import archives_of, write_archive
from kjuicer.data.to_kaldi import keyed_text, replace_files
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.transforms import cmvn_stats
from kjuicer.log import Progress, job_log, logger
from kjuicer.options import Options, option

Stats = Iterator[tuple[str, NDArray]]

_QUIETER_WEIGHT = 0.01  # So that a side that is never the louder still has statistics.


@dataclass(frozen=True, kw_only=True)
class ComputeCmvnOptions(Options):
    fake: bool = option(False, "Write statistics that normalize nothing.")
    fake_dims: str | None = option(None, "Leave these dimensions as they are, such as 13:14:15.")
    two_channel: bool = option(
        False,
        "For telephone calls, whose sides reco2file_and_channel pairs: count a frame only for the "
        "side that is louder in it.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fake + bool(self.fake_dims) + self.two_channel > 1:
            raise KjuicerError("give only one of --fake, --fake-dims and --two-channel")
        if self.fake_dims and not re.fullmatch(r"[0-9]{1,9}(:[0-9]{1,9})*", self.fake_dims):
            raise KjuicerError(f"--fake-dims must be like 13:14:15, not {self.fake_dims!r}")


def _features(corpus: Corpus, utterance: str) -> NDArray | None:
    try:
        if utterance not in corpus.storage.feature_entries:
            raise UtteranceError("feats.scp lacks it")
        if len(features := corpus.features(utterance)) == 0:
            raise UtteranceError("it has no frames")
        if not np.isfinite(features).all():
            raise UtteranceError("its features have NaN or infinity")
        return features
    except UtteranceError as error:
        logger.warning("%s: %s; skipped", utterance, error)
        return None


def _neutral(stats: NDArray, dims: list[int]) -> NDArray:
    """With a mean of 0 and a variance of 1 in these dimensions."""
    if max(dims, default=0) >= stats.shape[1] - 1:
        raise KjuicerError(f"--fake-dims: the features have dimensions 0 to {stats.shape[1] - 2}")
    stats[0, dims], stats[1, dims] = 0, stats[0, -1]
    return stats


def _summed(corpus: Corpus, speakers: dict[str, list[str]], fake_dims: list[int]) -> Stats:
    shapes = set()
    with Progress("speakers", len(speakers), "spk") as progress:
        for speaker, utterances in speakers.items():
            found = (_features(corpus, utterance) for utterance in utterances)
            parts = [cmvn_stats(features) for features in found if features is not None]
            shapes |= {part.shape for part in parts}
            if len(shapes) > 1:
                raise KjuicerError(
                    f"{corpus.path}: the features differ in dimension at '{speaker}'"
                )
            if parts:
                yield speaker, _neutral(np.sum(parts, axis=0), fake_dims)
            progress.advance()


def _fake(corpus: Corpus, speakers: dict[str, list[str]]) -> Stats:
    dim = corpus.features(corpus.utterances[0]).shape[1]
    stats = _neutral(cmvn_stats(np.zeros((1, dim))), list(range(dim)))
    return ((speaker, stats) for speaker in speakers)


def _calls(corpus: Corpus) -> dict[str, list[str]]:
    """The utterances that are the sides of each call."""
    sides = corpus.storage.table("reco2file_and_channel")
    if (corpus.path / "segments").exists() or not sides:
        raise KjuicerError(
            f"{corpus.path}: --two-channel needs reco2file_and_channel, and no segments"
        )
    calls: dict[str, list[str]] = {}
    for utterance, fields in sides.items():
        if len(fields.split()) != 2:
            raise KjuicerError(
                f"{corpus.path / 'reco2file_and_channel'}: '{utterance}' needs a call and a side"
            )
        if corpus.speaker_of.get(utterance) != utterance:
            raise KjuicerError(
                f"{corpus.path / 'utt2spk'}: --two-channel needs '{utterance}' as its own speaker"
            )
        calls.setdefault(fields.split()[0], []).append(utterance)
    return calls


def _louder_side(corpus: Corpus) -> Stats:
    """The first dimension, energy or C0, tells which side is louder."""
    for call, utterances in _calls(corpus).items():
        sides = {key: x for key in utterances if (x := _features(corpus, key)) is not None}
        if len(sides) != 2 or len({features.shape for features in sides.values()}) > 1:
            logger.warning("%s lacks two sides of one length; each counts in full", call)
            yield from ((key, cmvn_stats(features)) for key, features in sides.items())
            continue
        first, second = sides.values()
        is_first = first[:, 0] > second[:, 0]
        for (key, features), is_louder in zip(sides.items(), (is_first, ~is_first), strict=True):
            yield key, cmvn_stats(features, np.where(is_louder, 1, _QUIETER_WEIGHT))


def compute_cmvn(
    data: Path,
    options: ComputeCmvnOptions,
    log_dir: Path | None = None,
    cmvn_dir: Path | None = None,
) -> None:
    """Write cmvn.scp into the data directory. The features stay as they are."""
    corpus, name = Corpus(data), data.resolve().name
    if not isinstance(corpus.storage, KaldiDir):
        raise KjuicerError(
            f"{data} is a manifest, whose statistics are summed when they are needed"
        )
    if not corpus.speakers:
        raise KjuicerError(f"{data / 'feats.scp'} is empty; extract the features again")
    corpus.storage.check_spk2utt()
    speakers = corpus.by_speaker(corpus.speaker_of)
    with job_log((log_dir or data / "log") / f"cmvn_{name}.log"):
        if options.fake:
            stats = _fake(corpus, speakers)
        elif options.two_channel:
            stats = _louder_side(corpus)
        else:
            dims = options.fake_dims.split(":") if options.fake_dims else []
            stats = _summed(corpus, speakers, list(map(int, dims)))
        prefix = (cmvn_dir or data / "data") / f"cmvn_{name}"
        entries = write_archive(prefix, stats, archives_of(data / "cmvn.scp"))
    if not entries:
        raise KjuicerError(f"{data}: none of the features can be read")
    replace_files(data, {"cmvn.scp": keyed_text(entries)})
    if lacking := [speaker for speaker in speakers if speaker not in entries]:
        logger.warning("%d speakers, such as %s, have no statistics", len(lacking), lacking[0])
    logger.info("%s: statistics of %d speakers", data, len(entries))
