import fcntl
import importlib.util
import os
import shutil
import signal
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, one core each.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Tests leave the user's cache alone. Those of the cache name a folder of their own.
os.environ["KJUICER_CACHE"] = ""

# A shell's background job ignores Ctrl-C, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

if core := os.environ.get("KJUICER_CORE"):  # Another build of the core; see test_sanitized.sh.
    import kjuicer

    spec = importlib.util.spec_from_file_location("kjuicer._core", core)
    kjuicer._core = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(kjuicer._core)

ROOT = Path(__file__).resolve().parent.parent


def require(present, reason):
    """Skip a test that lacks its data or a peer, except in CI, where that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def pytest_terminal_summary(terminalreporter, config):
    """End by saying what did not run, and why."""
    reasons = Counter(
        report.longrepr[2].removeprefix("Skipped: ")
        for report in terminalreporter.stats.get("skipped", [])
    )
    lines = [f"{count:5} skipped: {reason}" for reason, count in reasons.most_common()]
    is_whole_suite = config.args_source == config.ArgsSource.TESTPATHS
    if is_whole_suite and not importlib.util.find_spec("k2"):
        lines.append("tests/k2 was left out: k2 needs a torch of its own; run local/test_k2.sh")
    if lines:
        terminalreporter.section("not run")
        terminalreporter.line("\n".join(lines))


@pytest.fixture(scope="session")
def shared():
    path = Path(os.environ.get("KJUICER_SHARED", ROOT.parent / "shared"))
    require((path / "kaldi").is_dir(), f"needs Kaldi's outputs and real speech, in {path}")
    return path


@pytest.fixture(scope="session")
def kaldi():
    """The folder of real Kaldi's programs."""
    path = Path(os.environ.get("KALDI_BIN", ROOT / ".kaldi" / "bin"))
    require(
        (path / "latgen-faster-mapped").is_file(),
        "needs Kaldi's programs: name their folder in KALDI_BIN, or run "
        "micromamba create -p .kaldi -c conda-forge 'kaldi=5.5.1172=cpu*'",
    )
    return path


@pytest.fixture(scope="session")
def an4(shared):
    """Kaldi's AN4 systems and answers, read-only."""
    return shared / "kaldi" / "an4"


def writable_recipe(source, parent):
    """A folder of links to the files of a Kaldi recipe. Unlink a file before changing it."""
    target = parent / "kaldi" / source.name
    shutil.copytree(source, target, copy_function=os.symlink)
    for directory, _, _ in os.walk(target):
        os.chmod(directory, 0o755)
    (parent / "corpora").symlink_to(source.parent.parent / "corpora")
    return target


@pytest.fixture
def recipe(an4, tmp_path, monkeypatch):
    """The working directory is a writable AN4 recipe."""
    monkeypatch.chdir(writable_recipe(an4, tmp_path))
    return Path.cwd()


@pytest.fixture(scope="session")
def tiny_system(tmp_path_factory):
    """The recipe of tests/tiny/system.py. The first worker builds it, and none may change it."""
    from tests.tiny.system import build

    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder = base / "tiny_system"
    with open(base / "tiny_system.lock", "w") as lock, pytest.MonkeyPatch.context() as patch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (base / "tiny_system.done").exists():
            folder.mkdir()
            patch.chdir(folder)
            build()
            (base / "tiny_system.done").touch()
    return folder


@pytest.fixture(scope="session", params=["gmm", "nnet3", "online", "vosk", "huggingface", "onnx"])
def kind(request, tiny_system, tmp_path_factory):
    """Run the test once with each kind of system; see tests/tiny/kinds.py. None may change it."""
    from tests.tiny.kinds import build_kind

    return build_kind(request.param, tiny_system, tmp_path_factory.mktemp("kind"))


@pytest.fixture
def tiny(tiny_system, tmp_path, monkeypatch):
    """The working directory is a copy of the tiny recipe."""
    monkeypatch.chdir(shutil.copytree(tiny_system, tmp_path / "tiny", symlinks=True))
    return Path.cwd()


@pytest.fixture(params=["plain", "avx2", "avx512"])
def simd(request):
    """Run the test once with each kind of vector instructions that this processor has."""
    from kjuicer import _core

    level, before = _core.Simd[request.param], _core.simd()
    if level.value > _core.best_simd().value:
        pytest.skip(f"this processor lacks {request.param}")
    _core.use_simd(level)
    yield level
    _core.use_simd(before)


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capfd):
    """Run a command in this process, which saves importing torch again."""
    from kjuicer.cli.main import main

    def run(*words, status=0):
        capfd.readouterr()
        outcome = Outcome(main([str(word) for word in words]), *capfd.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run
