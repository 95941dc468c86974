"""LNA files, which hold a network's posteriors as 8-bit or 16-bit logarithms.

There is no header. A frame is a flag, which is 0x80 on a sentence's last frame and else 0, and then
``floor(-24 ln p)`` for each class; or all in 16 bits, with ``floor(-5120 ln p)``.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.spelling import EitherForm
from kjuicer.io.streams import open_input, read_exactly
from kjuicer.io.text import read_lines

_STEPS_PER_NAT = {8: 24, 16: 5120}
_LAST, _LAST_SWAPPED = 0x80, 0x8000
_BLOCK_BYTES = 1 << 22
_MOST_CLASSES_GUESSED, _FRAMES_TO_GUESS = 20_000, 8


class LnaFile:
    """Opening one checks all its flags. The byte order of 16-bit values shows in them."""

    def __init__(self, path: Path, num_classes: int, bits: int) -> None:
        self.path, self._classes, self._bits = path, num_classes, bits
        self._frame_bytes = (num_classes + 1) * bits // 8
        flags = self._read_flags()
        is_swapped = flags[-1] == _LAST_SWAPPED
        self._dtype = np.dtype(f"{'>' if is_swapped else '<'}u{bits // 8}")
        is_last = flags == (_LAST_SWAPPED if is_swapped else _LAST)
        if len(wrong := np.flatnonzero((flags != 0) & ~is_last)):
            frame = int(wrong[0])
            raise self._misfit(frame, f"its flag is {flags[frame]:#x}, not 0 or 0x80")
        if not is_last[-1]:
            raise self._misfit(len(flags) - 1, "it is the last, but lacks the flag 0x80")
        self._starts = [0, *(np.flatnonzero(is_last) + 1).tolist()]
        if len(self) > 1 and os.path.getsize(path) != len(flags) * self._frame_bytes:
            raise KjuicerError(f"{path}: it is packed, and has several sentences; gunzip it")

    def __len__(self) -> int:
        """The number of sentences."""
        return len(self._starts) - 1

    def sentence(self, number: int) -> NDArray[np.float32]:
        """[frames, classes] log-posteriors, each in the middle of its step."""
        first, end = (frame * self._frame_bytes for frame in self._starts[number : number + 2])
        with open_input(self.path) as stream:
            stream.seek(first)
            values = np.frombuffer(read_exactly(stream, end - first), self._dtype)
        values = values.reshape(-1, self._classes + 1)[:, 1:].astype(np.float32)
        return (values + 0.5) / -_STEPS_PER_NAT[self._bits]

    def _read_flags(self) -> NDArray:
        parts, size, step = [], 0, self._frame_bytes
        with open_input(self.path) as stream:
            if not stream.seekable():
                raise KjuicerError(f"{self.path}: LNA is read from a file, not from a pipe")
            while block := stream.read(max(_BLOCK_BYTES // step, 1) * step):
                size += len(block)
                if size % step:
                    fault = f"the file's {size} bytes end {size % step} bytes into it"
                    raise self._misfit(size // step, fault)
                parts.append(np.frombuffer(block, f"<u{self._bits // 8}")[:: self._classes + 1] + 0)
        if not parts:
            raise KjuicerError(f"{self.path}: the LNA file is empty")
        return np.concatenate(parts)

    def _misfit(self, frame: int, fault: str) -> KjuicerError:
        with open_input(self.path) as stream:
            layout = _guess_layout(stream.read(_BLOCK_BYTES))
        if layout == (self._classes, self._bits):
            remedy = "it is truncated or corrupt"
        elif layout:
            remedy = "it looks like {} classes in {} bits".format(*layout)
        else:
            remedy = "check the phone list, and lna8 or lna16"
        return KjuicerError(
            f"{self.path}: frame {frame}, at byte {frame * self._frame_bytes}: {fault}. The file "
            f"does not fit {self._classes} classes in {self._bits} bits "
            f"({self._frame_bytes} bytes a frame); {remedy}"
        )


def _guess_layout(head: bytes) -> tuple[int, int] | None:
    """The classes and bits with which the first frames have flags, and sum to about 1."""
    for bits, kind in ((16, "<u2"), (16, ">u2"), (8, "u1")):
        values = np.frombuffer(head, kind, len(head) * 8 // bits)
        is_flag = (values == 0) | (values == _LAST)
        if not is_flag[:1].any():
            continue
        for width in (np.flatnonzero(is_flag[2:_MOST_CLASSES_GUESSED]) + 2).tolist():
            count = min(len(values) // width, _FRAMES_TO_GUESS)
            if is_flag[: count * width : width].all():
                frames = values[: count * width].reshape(count, width)[:, 1:]
                if np.allclose(np.exp(frames / -_STEPS_PER_NAT[bits]).sum(axis=1), 1, atol=0.1):
                    return width - 1, bits
    return None


@dataclass(frozen=True)
class LnaSpecifier:
    """``lna8:PATH`` or ``lna16:PATH``: a folder of UTTERANCE.lna, a list named *.scp, or a file."""

    bits: int
    path: Path

    @classmethod
    def parse(cls, text: str) -> "LnaSpecifier | None":
        """None for a specifier of another kind."""
        kind, colon, path = text.partition(":")
        if colon and kind in ("lna8", "lna16"):
            return cls(int(kind[3:]), Path(path))
        if colon and kind == "lna":
            raise KjuicerError(f"{text}: say how many bits it has: lna8:{path} or lna16:{path}")
        if not colon and text.endswith(".lna"):
            raise KjuicerError(f"{text}: say how many bits it has: lna8:{text} or lna16:{text}")
        return None

    def listed(self) -> dict[str, Path] | None:
        """The file of each utterance. None for one bare file, whose sentences have no names."""
        if self.path.is_dir():
            paths = sorted([*self.path.glob("*.lna"), *self.path.glob("*.lna.gz")])
            files = {_stem(path): path for path in paths}
        elif self.path.suffix == ".scp":
            files = _read_list(self.path)
        else:
            return None
        if not files:
            raise KjuicerError(f"{self.path}: it has no LNA files")
        return files


def _stem(path: Path) -> str:
    key = Path(path.name.removesuffix(".gz")).stem
    if key.split() != [key]:
        raise KjuicerError(f"{path}: this cannot name an utterance; list it as UTTERANCE FILE")
    return key


def _read_list(script: Path) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for line in read_lines(script, words=False):
        fields = line.text.split(maxsplit=1)
        key = fields[0] if fields[1:] else _stem(Path(fields[0]))
        if key in files:
            raise line.error(f"'{key}' is listed twice; remove one")
        files[key] = Path(fields[-1])
    return files


class LnaTable:
    """Log-posteriors by utterance. Utterances that share a file take its sentences in order."""

    def __init__(self, name: str, files: dict[str, Path], num_classes: int, bits: int) -> None:
        self.name, self._layout = name, (num_classes, bits)
        self._counts: dict[Path, int] = {}
        self._places: EitherForm[tuple[Path, int]] = EitherForm()
        self._opened: dict[Path, LnaFile] = {}
        for utterance, path in files.items():
            self._places[utterance] = path, self._counts.setdefault(path, 0)
            self._counts[path] += 1
        self._open(next(iter(self._counts)))  # A wrong layout is reported before any work.

    def get(self, utterance: str) -> NDArray[np.float32] | None:
        if utterance not in self._places:
            return None
        path, number = self._places[utterance]
        return self._open(path).sentence(number)

    def _open(self, path: Path) -> LnaFile:
        if path not in self._opened:
            file = LnaFile(path, *self._layout)
            if len(file) != self._counts[path]:
                raise KjuicerError(
                    f"{path}: it has {len(file)} sentences for {self._counts[path]} utterances; "
                    "give an scp file with a line UTTERANCE FILE for each sentence, in their order"
                )
            self._opened[path] = file
        return self._opened[path]
