"""The examples that a network learns from: whole utterances on disk, cut into chunks as needed.

A *shard* is a folder with an index and three files of raw arrays, which are mapped into memory.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.train.chain.supervision import ARC, Numerator, Supervision

_TYPES = {"features": np.dtype("<f2"), "ivectors": np.dtype("<f2"), "arcs": ARC}
_LARGEST_HALF = 6e4


@dataclass(frozen=True, eq=False)
class Example:
    """An utterance, or one of its perturbed copies, which all have its name."""

    utterance: str
    speaker: str
    features: NDArray
    ivectors: Ivectors | None
    supervision: Supervision


class Chunk(NamedTuple):
    example: Example
    start: int


class Batch(NamedTuple):
    inputs: NDArray[np.float32]
    ivectors: NDArray[np.float32] | None
    numerators: list[Numerator]
    lengths: NDArray


class AddExample(Protocol):
    def __call__(self, example: Example) -> None: ...


@contextmanager
def shard_writer(folder: Path) -> Iterator[AddExample]:
    folder.mkdir(exist_ok=True)
    index = []
    with ExitStack() as stack:
        files = {name: stack.enter_context((folder / name).open("wb")) for name in _TYPES}

        def add(example: Example) -> None:
            ivectors = example.ivectors or Ivectors(np.zeros((0, 0)))
            arrays = {
                "features": example.features.clip(-_LARGEST_HALF, _LARGEST_HALF),
                "ivectors": ivectors.vectors,
                "arcs": example.supervision.arcs,
            }
            for name, array in arrays.items():
                files[name].write(array.astype(_TYPES[name]).tobytes())
            entry: dict[str, Any] = {name: array.shape for name, array in arrays.items()}
            entry |= {"utterance": example.utterance, "speaker": example.speaker}
            index.append(entry | {"period": ivectors.period})

        yield add
    (folder / "index.json").write_text(json.dumps(index))


def read_examples(folder: Path) -> list[Example]:
    """Of the shards called examples.NUMBER in a folder."""
    return [example for shard in sorted(folder.glob("examples.*")) for example in read_shard(shard)]


def read_shard(shard: Path) -> Iterator[Example]:
    rest = {
        name: np.asarray(np.memmap(path, kind, "r") if path.stat().st_size else np.zeros(0, kind))
        for name, kind in _TYPES.items()
        for path in [shard / name]
    }
    for entry in json.loads((shard / "index.json").read_bytes()):
        own = {}
        for name in _TYPES:
            size = int(np.prod(entry[name]))
            own[name], rest[name] = rest[name][:size].reshape(entry[name]), rest[name][size:]
        ivectors = Ivectors(own["ivectors"], entry["period"]) if own["ivectors"].size else None
        supervision = Supervision(own["arcs"])
        yield Example(entry["utterance"], entry["speaker"], own["features"], ivectors, supervision)


@dataclass(frozen=True)
class Cutter:
    """Cuts chunks of `count` frames of output, which lie `step` frames of features apart."""

    count: int
    step: int
    tolerances: tuple[int, int]

    def num_chunks(self, example: Example) -> int:
        return max(1, round(len(example.features) / (self.count * self.step) + 0.2))

    def chunks(self, examples: Sequence[Example], rng: np.random.Generator) -> list[Chunk]:
        """They cover each example about once, in a random order. The cuts differ at each call."""
        chunks = []
        width = self.count * self.step
        for example in examples:
            number, room = self.num_chunks(example), max(len(example.features) - width, 0)
            starts = np.linspace(0, room, number) if number > 1 else rng.integers(2, size=1) * room
            starts[1:-1] += rng.integers(-width // 3, width // 3 + 1)
            starts = starts.clip(0, room) + rng.integers(self.step, size=number)
            last = len(example.features) - 1
            chunks += [Chunk(example, min(int(start), last)) for start in starts]
        return [chunks[index] for index in rng.permutation(len(chunks))]

    def batch(self, chunks: Sequence[Chunk], times: NDArray, rng: np.random.Generator) -> Batch:
        """`times` are the frames that the network takes, counted from a chunk's start."""
        inputs, ivectors, numerators, lengths = [], [], [], []
        for example, start in chunks:
            length = min(self.count, -((start - len(example.features)) // self.step))
            lengths.append(length)
            inputs.append(example.features.take(start + times, axis=0, mode="clip"))
            supervision = example.supervision
            numerators.append(supervision.numerator(start, length, self.step, self.tolerances))
            if example.ivectors is not None:
                frame = start + self.step * rng.integers(length, size=1)
                ivectors.append(example.ivectors.at(frame)[0])
        vectors = np.array(ivectors, np.float32) if ivectors else None
        return Batch(np.array(inputs, np.float32), vectors, numerators, np.array(lengths))
