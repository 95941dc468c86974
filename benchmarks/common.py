"""What the benchmarks share: the two systems, real Kaldi, and measuring a process."""

import argparse
import os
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
for _variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # They would slow Kaldi down.
    os.environ.pop(_variable, None)

import numpy as np  # noqa: E402

from kjuicer.search.options import GMM_STEP_DEFAULTS as OPTIONS  # noqa: E402

T = TypeVar("T")

ROOT = Path(__file__).resolve().parent.parent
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
    default = os.environ.get("KJUICER_SHARED", ROOT.parent / "shared")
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


def kaldi_program(name: str) -> Path:
    """One of real Kaldi's programs, in $KALDI_BIN or else where .ci/run installs them."""
    program = Path(os.environ.get("KALDI_BIN", ROOT / ".kaldi/bin"), name)
    if not program.is_file():
        sys.exit(
            f"{program}: no such program; name the folder of Kaldi's in KALDI_BIN, or run "
            "micromamba create -p .kaldi -c conda-forge 'kaldi=5.5.1172=cpu*'"
        )
    return program.absolute()


def beside_kaldi(name: str, arguments: Sequence[object], rounds: int = 3) -> None:
    """Time Kaldi's program and ours in turns, and print the medians.

    An argument's {side} becomes kaldi or ours. Ours first runs once unmeasured, to fill its cache.
    """

    def run(side: str, *program: object) -> Usage:
        return measure([*program, *(str(word).replace("{side}", side) for word in arguments)])

    program = kaldi_program(name)
    run("ours", KJUICER, name)
    pairs = [(run("kaldi", program), run("ours", KJUICER, name)) for _ in range(rounds)]
    kaldi, ours = (
        sorted(side, key=lambda x: x.cpu)[rounds // 2] for side in zip(*pairs, strict=True)
    )
    print(
        f"{name}: Kaldi {kaldi.cpu:.2f} s, {kaldi.megabytes:.0f} MB; kjuicer {ours.cpu:.2f} s, "
        f"{ours.megabytes:.0f} MB; {kaldi.cpu / ours.cpu:.2f} times as fast",
        flush=True,
    )
