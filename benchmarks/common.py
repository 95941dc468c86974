"""What the benchmarks share: the two systems, the peer, and measuring a process."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"

import numpy as np  # noqa: E402

from kjuicer.search.options import GMM_STEP_DEFAULTS as OPTIONS  # noqa: E402

T = TypeVar("T")

KJUICER = str(Path(sys.executable).with_name("kjuicer"))
MODELS = {"speechocean762": Path("exp/tri1"), "librispeech": Path("exp/tri2")}
FLAGS = [
    f"--beam={OPTIONS.beam}",
    f"--lattice-beam={OPTIONS.lattice_beam}",
    f"--max-active={OPTIONS.max_active}",
    f"--acoustic-scale={OPTIONS.acoustic_scale}",
    "--allow-partial=true",
]


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    default = os.environ.get("KJUICER_SHARED", Path(__file__).resolve().parents[2] / "shared")
    result.add_argument("--shared", type=Path, default=default, help="the folder of test data")
    result.add_argument("--utterances", type=int, default=100, help="how many, evenly spaced")
    return result


def evenly_spaced(keys: Sequence[T], count: int) -> Sequence[T]:
    return keys[:: max(1, len(keys) // count)][:count]


def librispeech_data(shared: Path, count: int, target: Path) -> Path:
    """A data directory of some of LibriSpeech's utterances, with no features yet."""
    from kjuicer.data.to_kaldi import write_keyed
    from kjuicer.io.text import read_keyed

    corpus = shared / "corpora/librispeech"
    keys = evenly_spaced(sorted(read_keyed(corpus / "dev/wav.scp")), count)
    target.mkdir(parents=True)
    for name, prefix in (("wav.scp", f"{corpus}/"), ("text", ""), ("utt2spk", "")):
        lines = read_keyed(corpus / "dev" / name)
        write_keyed(target / name, {key: prefix + lines[key].text for key in keys})
    return target


@contextmanager
def system_folder(shared: Path, name: str, count: int) -> Iterator[Path]:
    """A recipe folder with the model ``MODELS[name]``, and with features in data/bench."""
    system = shared / "kaldi" / name
    if name != "librispeech":
        yield system
        return
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "exp").symlink_to(system / "exp")
        data = librispeech_data(shared, count, Path(scratch, "data/bench"))
        conf = system / MODELS[name] / "conf/mfcc.conf"
        measure([KJUICER, "make-features", f"--mfcc-config={conf}", data])
        yield Path(scratch)


def bench_scores(
    system: Path, count: int, model_dir: Path = MODELS["speechocean762"]
) -> dict[str, np.ndarray]:
    """Log-likelihoods of the benchmark set. Changes to `system`, where its scp files point."""
    from kjuicer.acoustic.kinds import load_model
    from kjuicer.data.corpus import Corpus
    from kjuicer.features.pipeline import FeaturePipeline

    os.chdir(system)
    corpus, model = Corpus("data/bench"), load_model(model_dir / "final.mdl")
    pipeline = FeaturePipeline.load(model_dir)
    scores = {}
    for key in evenly_spaced(corpus.utterances, count):
        features = pipeline(corpus.features(key), corpus.cmvn(corpus.speaker_of[key]))
        scores[key] = np.concatenate(list(model.scores(features)))
    return scores


def repeated(data: Path, copies: int, target: Path) -> Path:
    """Each speaker again under other names."""
    from kjuicer.data.to_kaldi import write_keyed
    from kjuicer.io.text import read_keyed

    target.mkdir()
    for name in ("feats.scp", "cmvn.scp", "text", "utt2spk"):
        entries = {
            f"{copy}-{key}": f"{copy}-{line.text}" if name == "utt2spk" else line.text
            for copy in range(copies)
            for key, line in read_keyed(data / name).items()
        }
        write_keyed(target / name, entries)
    return target


def cpu_time(work: Callable[..., T], *arguments: object) -> tuple[float, T]:
    started = time.process_time()
    result = work(*arguments)
    return time.process_time() - started, result


class FasterDecoder:
    """Kaldi's best-path decoder, from the package kaldi-decoder, with the same beams."""

    def __init__(self, graph: Path, pdf_of_label: np.ndarray) -> None:
        import kaldi_decoder
        import kaldifst

        self._pdfs = pdf_of_label[1:]
        self._fst = kaldifst.StdConstFst.read(str(graph))
        options = kaldi_decoder.FasterDecoderOptions(
            beam=OPTIONS.beam, max_active=OPTIONS.max_active, min_active=OPTIONS.min_active
        )
        self._decoder = kaldi_decoder.FasterDecoder(self._fst, options)
        self._decodable = kaldi_decoder.DecodableCtc

    def seconds(self, scores: np.ndarray) -> float:
        """The CPU time of the search. Laying the scores out by transition-id is not counted."""
        by_label = np.ascontiguousarray(scores[:, self._pdfs] * OPTIONS.acoustic_scale)
        return cpu_time(self._decoder.decode, self._decodable(by_label))[0]


@dataclass(frozen=True)
class Usage:
    cpu: float
    wall: float
    megabytes: float


# A child's peak memory starts from its parent's, so a small process starts the one measured.
_LAUNCHER = """
import os, sys
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
_, status, usage = os.wait4(child, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
sys.exit(status != 0)
"""  # noqa: E501


def measure(command: Sequence[object]) -> Usage:
    """Run a command, and return its times and peak resident memory."""
    started = time.monotonic()
    words = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(f"{command} failed:\n{done.stderr[-2000:]}")
    cpu, megabytes = map(float, done.stdout.split())
    return Usage(cpu, time.monotonic() - started, megabytes)


def kaldi_program(name: str) -> str | None:
    """Kaldi's own compiled program on PATH, passing over the scripts that stand in for it."""
    for directory in os.get_exec_path():
        if found := shutil.which(name, path=directory):
            with open(found, "rb") as program:
                if program.read(2) != b"#!":
                    return found
    return None
