"""Which states are confusable with which: by classes of phones, or as observed."""

import re
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.acoustic.gmm import Gmm
from kjuicer.errors import KjuicerError
from kjuicer.graph.lang import Lang
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.spelling import EitherForm
from kjuicer.io.text import read_lines
from kjuicer.log import logger

# The paper names these classes and silence, but not their members.
_ARPABET = {
    "tongue fronting": "IY IH IX EH AE Y",
    "diphthongs": "AY EY OY AW OW",
    "tongue retraction": "AA AH AX AO UH UW W L EL",
    "retroflex": "R ER AXR",
    "nasals": "M N NG EM EN",
    "fricatives": "F V TH DH S Z SH ZH HH CH JH",
    "plosives": "P T K B D G DX",
}
_FRAME_STEP = 7  # Neighbouring frames say much the same about confusions.
_BLOCK_FRAMES = 2048


def _bare(symbol: str) -> str:
    return re.sub(r"_[BIES]$", "", symbol)


def phone_classes(lang: Lang, source: str) -> dict[int, int]:
    """The class of each phone, from a file or "phonetic". Silence and the unlisted are two more."""
    names = {phone: _bare(lang.phones.symbol(phone)) for phone in lang.nonsilence}
    if source == "phonetic":
        rows = [members.split() for members in _ARPABET.values()]
        names = {phone: name.upper().rstrip("012") for phone, name in names.items()}
    elif not Path(source).exists():
        raise KjuicerError(f"--confusable must be phonetic, observed or a file, not '{source}'")
    else:
        rows = [line.text.split() for line in read_lines(source)]
    listed = EitherForm({name: number for number, row in enumerate(rows) for name in row})
    missing = sorted({name for name in names.values() if name not in listed})
    if 2 * len(missing) > len(set(names.values())):
        raise KjuicerError(
            f"--confusable {source} lacks most phones ({' '.join(missing[:10])}); "
            "give a file of classes, or observed"
        )
    if missing:
        logger.warning("These phones are in no class, and form one: %s", " ".join(missing))
    classes = {phone: listed.get(name, len(rows)) for phone, name in names.items()}
    return classes | dict.fromkeys(lang.silence, -1)


def phone_of_pdf(transitions: TransitionModel) -> NDArray:
    """The lowest of the phones that share each pdf."""
    phones = np.full(transitions.num_pdfs, transitions.phone.max())
    np.minimum.at(phones, transitions.pdf[1:], transitions.phone[1:])
    return phones


def rivals_by_class(transitions: TransitionModel, classes: dict[int, int]) -> list[list[int]]:
    of_pdf = np.array([classes.get(phone, -1) for phone in phone_of_pdf(transitions).tolist()])
    members = {number: np.flatnonzero(of_pdf == number).tolist() for number in set(of_pdf)}
    return [members[number] for number in of_pdf]


def confusion_counts(
    gmms: DiagGmms, features: NDArray, pdfs: NDArray, phone_of: NDArray
) -> NDArray:
    """[pdfs, pdfs]: how often, in the frames of a pdf, each is the best of another phone.

    `phone_of` is equal for the pdfs of one phone. A frame with pdf -1 is left out.
    """
    scorer, count = Gmm(gmms).frozen(), len(phone_of)
    counts, frames = np.zeros((count, count)), np.flatnonzero(pdfs >= 0)[::_FRAME_STEP]
    for first in range(0, len(frames), _BLOCK_FRAMES):
        block = frames[first : first + _BLOCK_FRAMES]
        scores = scorer(torch.from_numpy(features[block])).numpy()[:, :count]
        scores[phone_of[pdfs[block], None] == phone_of] = -np.inf
        np.add.at(counts, (pdfs[block], scores.argmax(axis=1)), 1)
    return counts


def observed_rivals(counts: NDArray, size: int) -> list[list[int]]:
    """For each pdf, those that it is most often confused with, in either direction."""
    both = counts + counts.T
    best = np.argsort(-both, axis=1, kind="stable")[:, :size]
    return [row[both[pdf, row] > 0].tolist() for pdf, row in enumerate(best)]
