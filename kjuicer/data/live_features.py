"""Features for a manifest that stores none."""

import io
import os
import tempfile
import weakref
from threading import Lock

from numpy.typing import NDArray

from kjuicer.data.storage import Storage
from kjuicer.data.warping import Warps
from kjuicer.features.extractor import Extractor
from kjuicer.io.codecs import MATRIX, compressed_matrix


def compressed(matrix: NDArray) -> bytes:
    """A matrix as an archive of Kaldi's feature scripts holds it."""
    packed = io.BytesIO()
    compressed_matrix().write(packed, matrix, True)
    return packed.getvalue()


def unpacked(data: bytes) -> NDArray:
    return MATRIX.read(io.BufferedReader(io.BytesIO(data)))


class LiveFeatures:
    """Extracts each utterance once, and keeps it in a temporary file.

    The features are compressed, so they equal those that make-features writes by default.
    """

    def __init__(self, storage: Storage, extractor: Extractor) -> None:
        self._storage, self._extractor_of = storage, Warps(storage, extractor)
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._spans: dict[str, tuple[int, int]] = {}
        self._lock = Lock()

    def __call__(self, utterance: str) -> NDArray:
        if utterance not in self._spans:
            audio = self._storage.audio(utterance)
            data = compressed(self._extractor_of(utterance)(audio.samples, audio.rate))
            with self._lock:
                self._spans[utterance] = len(data), self._file.tell()
                self._file.write(data)
        with self._lock:
            return unpacked(os.pread(self._file.fileno(), *self._spans[utterance]))
