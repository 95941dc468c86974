"""Vocal tract length normalization: the warp factors in spk2warp or utt2warp."""

import dataclasses
import math

from kjuicer.data.storage import Storage
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.extractor import Extractor

_LOWEST, _HIGHEST = 0.5, 1.5  # Kaldi's validator wants factors between these.


def warp_table(storage: Storage) -> str | None:
    """The name of the table that has the data's warp factors, if it has any."""
    return next((name for name in ("spk2warp", "utt2warp") if name in storage.table_names), None)


class Warps:
    """Gives each utterance's extractor. As in Kaldi, spk2warp goes before utt2warp."""

    def __init__(self, storage: Storage, extractor: Extractor) -> None:
        self._extractor = extractor
        self._name = warp_table(storage)
        if self._name is None:
            return
        self._place = storage.path / self._name
        if not hasattr(extractor, "vtln_warp"):
            raise KjuicerError(
                f"{self._place}: {extractor.kind} features cannot be warped; move the file away"
            )
        self._owner = storage.table("utt2spk") if self._name == "spk2warp" else {}
        self._factors = storage.table(self._name)
        self._warped: dict[str, Extractor] = {}
        for key, factor in self._factors.items():
            if factor not in self._warped:
                with located(f"{self._place}: {key}"):
                    change: dict = {"vtln_warp": _parsed(factor)}
                    self._warped[factor] = dataclasses.replace(extractor, **change)

    def __call__(self, utterance: str) -> Extractor:
        if self._name is None:
            return self._extractor
        if (key := self._owner.get(utterance, utterance)) not in self._factors:
            raise UtteranceError(f"{self._place} has no warp factor for '{key}'")
        return self._warped[self._factors[key]]


def _parsed(text: str) -> float:
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if not _LOWEST < factor < _HIGHEST:
        raise KjuicerError(f"expected a factor between {_LOWEST} and {_HIGHEST}, not {text[:40]!r}")
    return factor
