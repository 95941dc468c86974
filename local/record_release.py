"""Record what a release promises to keep, for the tests in tests/released/.

    python local/record_release.py tests/released

Run it with the released package installed, on Linux. It makes a folder named after the version:

- interface.json has the public names and the commands, with their arguments and defaults.
- recipe.tar.gz has a tiny recipe on synthetic tones, with a file of each of kjuicer's own formats.
  A new format needs a command in FINISHED or UNFINISHED.
"""

import dataclasses
import inspect
import json
import os
import re
import sys
import tarfile
import tempfile
import wave
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import kjuicer
import kjuicer.vosk
from kjuicer.cli.command_line import CommonOptions
from kjuicer.cli.commands import KINDS, commands
from kjuicer.cli.main import main
from kjuicer.options import field_kinds, flag

RATE = 8000
TONES = {"a": 500, "b": 1400, "c": 2600}  # Each phone's frequency.
WORDS = {"AB": "a b", "BC": "b c", "CA": "c a"}
UTTERANCES = {"ann": 3, "bob": 2, "cy": 3, "di": 4}  # Three jobs can share these in two ways.
MODIFIED = 1_700_000_000  # The time of every input. Unfinished work depends on it.

FINISHED = [
    "prepare-lang dict AB tmp lang",
    "train-lm sentences lm.arpa",
    "compile-lm lm.arpa lm.bin",
    "format-lm lang lm.arpa lang_lm",
    "make-features --nj 1 --output data audio",
    "train mono --nj 1 --num-iters 6 --totgauss 40 data lang mono",
    "align --nj 1 --textgrids data lang mono aligned",
    "mkgraph lang_lm mono graph",
    "mkgraph --dynamic lang mono dynamic",
    "decode --nj 2 --skip-scoring graph data mono/decode",
    "train-bmm --nj 1 --num-iters 2 --min-frames 20 --confusable observed data lang mono bmm",
    "decode --nj 1 --skip-scoring graph data bmm/decode",
    "train-factored --sources gender --reuse-model --min-group-frames 9 data lang mono factored",
    "import-htk --tied-list htk/tiedlist --dictionary htk/dict htk/hmmdefs htk/model",
    "spot --nj 1 --keywords keywords --lexicon dict/lexicon.txt mono data hits",
    "spot --nj 1 --keywords many --lexicon dict/lexicon.txt --threshold 0 mono data all_hits",
    "calibrate-spots data all_hits calibration.json",
    "spot --nj 1 --keywords keywords --lexicon dict/lexicon.txt --calibration calibration.json "
    "mono data calibrated",
    "import-htk --tied-list htk/tiedlist --dictionary htk/pauses htk/mfcc_hmmdefs htk/mfcc_model",
    "transcribe --format json --output transcript.json mono graph data",
]
# Each is stopped when it is about to give a file a name that matches.
UNFINISHED = {
    "decode --nj 2 --skip-scoring graph data mono/two_jobs": r"\.jobs/\w+/2$",
    "decode --nj 3 --skip-scoring graph data mono/three_jobs": r"lat\.1\.gz$",
    "lmrescore --skip-scoring lang_lm lang_lm data mono/decode mono/rescored": r"\.jobs/\w+/2$",
    "spot --nj 2 --keywords keywords --lexicon dict/lexicon.txt mono data spots": r"\.jobs/\w+/2$",
    "make-features --nj 2 --output features audio": r"\.jobs/\w+/2$",
    "train mono --nj 2 --num-iters 4 --totgauss 40 data lang mono_two": r"acc\.2\.jobs",
    "train mono --nj 3 --num-iters 4 --totgauss 40 data lang mono_three": r"acc\.2\.jobs",
    "train sat --nj 3 --num-iters 4 --fmllr-iters 1 20 40 data lang mono sat": r"acc\.3\.jobs",
    "train-bmm --nj 3 --num-iters 2 --confusable observed data lang mono bmm_three": r"/tree$",
    "train-factored --nj 3 --sources gender --reuse-model data lang mono groups": r"/tree$",
    "rescore-factored --skip-scoring factored graph data mono/decode mono/rescored_by_group": (
        r"\.jobs/\w+/2$"
    ),
    "train-phones --nj 3 data lang aligned/phones.ctm phones": r"acc\.2\.jobs",
    "align --nj 3 data lang mono ali": r"ali/tree$",
}
_HMM = """~h "{}" <BeginHMM> <NumStates> 3 <State> 2 <Mean> 1 {} <Variance> 1 1
<TransP> 3 0 {} 0 0.5 0.5 0 0 0 <EndHMM>"""


def interface() -> dict[str, Any]:
    """The public names and the commands of the installed package."""
    names = {name: _describe(getattr(kjuicer, name)) for name in kjuicer.__all__}
    for name in kjuicer.vosk.__all__:
        names[f"vosk.{name}"] = _describe(getattr(kjuicer.vosk, name))
    found = {name: _command(kind, name) for kind in KINDS for name in commands(kind)}
    return json.loads(json.dumps({"names": names, "commands": found}))


def is_internal(member: Any) -> bool:
    """Whether a member of a public class is only for the package's other modules."""
    return (inspect.getdoc(member) or "").startswith("Internal:")


def _describe(thing: Any) -> dict[str, Any]:
    if not inspect.isclass(thing):
        return {"arguments": _arguments(thing)}
    own = [cls for cls in thing.__mro__ if cls.__module__.startswith("kjuicer")]
    bases = [c for c in thing.__mro__[1:-1] if c not in own or c.__name__ in kjuicer.__all__]
    members: dict[str, Any] = {}
    for cls in reversed(own):
        assigned = re.findall(r"self\.([a-z]\w*)(?=[\w., ]*(?::[^=\n]+)? = )", _source(cls))
        members |= dict.fromkeys([*assigned, *inspect.get_annotations(cls)])
        for name, member in vars(cls).items():
            is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
            if is_internal(member):
                continue
            if is_method or not name.startswith("_"):
                members[name] = _arguments(getattr(thing, name)) if is_method else None
    members |= dict.fromkeys(getattr(thing, "__members__", []))  # Those of an enumeration.
    public = re.compile(r"[a-zA-Z]\w*|__(call|len|iter|getitem|contains|enter|exit|add|eq)__")
    return {
        "arguments": [] if issubclass(thing, Exception | Enum) else _arguments(thing),
        "bases": [cls.__name__ for cls in bases],
        "tuple": getattr(thing, "_fields", None),
        "members": {name: members[name] for name in sorted(members) if public.fullmatch(name)},
    }


def _source(cls: type) -> str:
    try:
        return inspect.getsource(cls)
    except (OSError, TypeError):  # It is compiled, or was made by a function.
        return ""


def _arguments(function: Any) -> list[list[Any]]:
    """Each one's name and kind, and its default if it has one."""
    return [
        [p.name, p.kind.name.lower(), *([] if p.default is p.empty else [_value(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def _value(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {f.name: _value(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return re.sub(r" at 0x\w+", "", repr(value))


def _command(kind: str, name: str) -> dict[str, Any]:
    module = import_module(f"kjuicer.cli.{kind}.{name.replace('-', '_')}")
    flags = {}
    for options in [*module.OPTIONS, CommonOptions()]:
        for field in dataclasses.fields(options):
            limits = {k: v for k, v in field.metadata.items() if k != "help" and v is not None}
            type_name = field_kinds(options)[field.name].__name__
            default = getattr(options, field.name)
            flags[flag(field.name)] = {"type": type_name, "default": default, **limits}
    return {"arguments": module.ARGUMENTS, "flags": flags}


def _write(name: str, *lines: str) -> None:
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("".join(f"{line}\n" for line in lines))


def _write_inputs() -> None:
    _write("conf/mfcc.conf", f"--sample-frequency={RATE}", "--num-ceps=4", "--dither=0")
    _write("dict/lexicon.txt", *map(" ".join, WORDS.items()))
    _write("dict/nonsilence_phones.txt", *TONES)
    for name in ("silence_phones", "optional_silence"):
        _write(f"dict/{name}.txt", "sil")
    _write("keywords", "BC")
    _write("many", *WORDS)
    rng, texts = np.random.default_rng(0), {}
    names = [f"{speaker}-{n}" for speaker, count in UTTERANCES.items() for n in range(count)]
    Path("wav").mkdir()
    for name in names:
        texts[name] = " ".join(rng.choice(list(WORDS), 2))
        pitches = [TONES[phone] for word in texts[name].split() for phone in WORDS[word].split()]
        signal = 90 * np.sin(np.cumsum(np.repeat([0, *pitches, 0], RATE // 10)) * 2 * np.pi / RATE)
        signal[: RATE // 10] = signal[-RATE // 10 :] = 0
        with wave.open(f"wav/{name}.wav", "wb") as file:
            file.setparams((1, 2, RATE, 0, "NONE", ""))
            file.writeframes(rng.normal(signal, 3).astype("<i2").tobytes())
    _write("audio/wav.scp", *(f"{name} wav/{name}.wav" for name in names))
    _write("audio/utt2spk", *(f"{name} {name.split('-')[0]}" for name in names))
    _write("audio/spk2gender", *map(" ".join, zip(UTTERANCES, "fmmf", strict=True)))
    _write("audio/text", *map(" ".join, texts.items()))
    _write("sentences", *texts.values())
    models = [_HMM.format(name, mean, "1 0") for mean, name in enumerate(["sil", "a1", "a2"])]
    _write("htk/hmmdefs", "~o <VecSize> 1 <USER>", *models, _HMM.format("sp", 0, "0.5 0.5"))
    tied = ["sil-a+sil a1", "sil-a+a a2", "a-a+sil a2", "a-a+a a1"]
    _write("htk/tiedlist", "sil", "sp", *tied)
    _write("htk/dict", "A a sp")
    _write("htk/mfcc_hmmdefs", Path("htk/hmmdefs").read_text().replace("<USER>", "<MFCC>"))
    _write("htk/pauses", "A a", "PAUSE sp")
    for name in ("path.sh", "steps/decode.sh", "utils/parse_options.sh"):
        _write(f"kaldi_recipe/{name}", f"# The user's {name}")


@contextmanager
def movable_paths() -> Iterator[None]:
    """Stored work names its working directory. Give that a name that is right everywhere."""
    with mock.patch("os.getcwd", return_value="/proc/self/cwd"):
        yield


@contextmanager
def movable_cache() -> Iterator[None]:
    """Cache small files too, in cache/. Know them by name and size, which outlast unpacking."""

    def stamps(sources: list[Path]) -> dict[str, dict[str, int]]:
        sizes = {path.name: path.stat().st_size for path in sources}
        return {name: {"size": size, "changed": 0} for name, size in sizes.items()}

    with (
        mock.patch.dict(os.environ, KJUICER_CACHE="cache"),
        mock.patch.multiple("kjuicer.io.cache", SMALLEST_BYTES=0, _stamps=stamps),
    ):
        yield


class _Stopped(Exception):
    pass


def _run(command: str) -> None:
    if main(command.split()):
        sys.exit(f"{command}: it failed")


def _run_until(command: str, pattern: str) -> None:
    replace = os.replace

    def rename(source: Any, target: Any) -> None:
        if re.search(pattern, str(target)):
            raise _Stopped
        replace(source, target)

    with suppress(_Stopped), mock.patch.multiple(os, rename=rename, replace=rename):
        main(command.split())
        sys.exit(f"{command}: it was not stopped")


def _make_recipe() -> None:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # So that jobs end in their order.
    _write_inputs()
    for command in FINISHED:
        _run(command)
    with mock.patch("sys.executable", "python3"):  # The scripts would name this machine's.
        _run("link-recipe kaldi_recipe")
    with movable_cache():
        _run("decode --nj 1 --skip-scoring graph data mono/cached")
    for path in Path().rglob("*"):
        os.utime(path, (MODIFIED, MODIFIED), follow_symlinks=False)
    for command, pattern in UNFINISHED.items():
        _run_until(command, pattern)
    Path("commands.json").write_text(
        json.dumps({"finished": FINISHED, "unfinished": [*UNFINISHED]})
    )


def _anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return None if member.name.endswith(".log") else member


def _spread(item: Any, depth: int) -> str:
    """JSON with a line for each member and each flag."""
    if depth == 0 or not isinstance(item, dict) or not item:
        return json.dumps(item)
    lines = ",\n".join(f"{json.dumps(key)}: {_spread(x, depth - 1)}" for key, x in item.items())
    return "{\n " + lines.replace("\n", "\n ") + "\n}"


def record(folder: Path) -> None:
    folder.mkdir(parents=True)  # What a release promised is never recorded again.
    (folder / "interface.json").write_text(_spread(interface(), 4) + "\n")
    with tempfile.TemporaryDirectory() as recipe:
        os.chdir(recipe)
        with movable_paths():
            _make_recipe()
        with tarfile.open(folder / "recipe.tar.gz", "w:gz") as archive:
            archive.add(".", filter=_anonymous)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    record(Path(sys.argv[1]).resolve() / kjuicer.__version__)
