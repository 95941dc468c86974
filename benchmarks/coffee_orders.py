"""The recordings of Picovoice's speech-to-intent benchmark, in its kitchen noise."""

import json
import zlib
from pathlib import Path

import numpy as np
import soundfile

RATE = 16000
_FRAME = 2048


class Orders:
    """Of a clone of the benchmark. Files whose names start with 0 to 7 are for tuning."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "data"
        labels = json.loads((self._folder / "label/label.json").read_text())
        self.slots = {
            name: {slot: " ".join(value.split()) for slot, value in label["slots"].items()}
            for name, label in labels.items()
            if (self._folder / "speech/clean" / name).exists()  # Six labels have no recording.
        }
        self._noise = soundfile.read(self._folder / "noise/kitchen.wav", dtype="float32")[0]

    def names(self, part: str, count: int) -> list[str]:
        """The names are random, so the first are a fair sample."""
        return [name for name in sorted(self.slots) if (name[0] < "8") == (part == "dev")][:count]

    def samples(self, name: str, decibels: float | None) -> np.ndarray:
        """As in the benchmark, the ratio is that of the loudest frames. None is no noise."""
        speech = soundfile.read(self._folder / "speech/clean" / name, dtype="float32")[0]
        if decibels is not None:
            first = zlib.crc32(name.encode()) % (len(self._noise) - len(speech))
            noise = self._noise[first : first + len(speech)]
            speech = speech + noise * np.sqrt(
                _loudest(speech) / _loudest(noise) / 10 ** (decibels / 10)
            )
        return (speech / (2 * np.abs(speech).max())).astype(np.float32)

    def is_right(self, name: str, slots: dict) -> bool:
        """As the benchmark counts it: every slot of the label has its value."""
        return all(slots.get(slot) == value for slot, value in self.slots[name].items())


def _loudest(samples: np.ndarray) -> float:
    frames = samples[: len(samples) // _FRAME * _FRAME].reshape(-1, _FRAME)
    return float((frames**2).sum(axis=1).max())
