"""Run Kaldi's own yesno, an4 and mini_librispeech through link-recipe, with nothing built.

The recipes are copied from the checkout into WORK, and corpora at hand stand in for their
downloads. Prints each recipe's times and WERs, and fails if a recipe gives fewer than it should.
"""

import argparse
import os
import random
import re
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import soundfile
from prepare_librispeech import cmu_lexicon, listed_part, published_part

SHARED = Path(os.environ.get("KJUICER_SHARED", Path(__file__).resolve().parents[2] / "shared"))
KJUICER = [sys.executable, "-m", "kjuicer"]
NUM_DECODES = {"yesno": 1, "an4": 5, "mini_librispeech": 4}


def copy_recipe(kaldi: Path, copy: Path, name: str) -> Path:
    """With what its links lead to."""
    shared = ("tools/config", "egs/wsj/s5/steps", "egs/wsj/s5/utils", "egs/librispeech/s5/local")
    for folder in (*shared, f"egs/{name}/s5"):
        shutil.copytree(kaldi / folder, copy / folder, symlinks=True)
    return copy / "egs" / name / "s5"


def an4_utterances(an4: Path, part: str) -> list[tuple[Path, str]]:
    """Each audio file, and its transcript."""
    stems = (an4 / f"etc/an4_{part}.fileids").read_text().split()
    lines = (an4 / f"etc/an4_{part}.transcription").read_text().splitlines()
    return [
        (next((an4 / "wav").glob(f"{stem}.*")), re.sub(r"</?s>|\(.*\)", "", line).strip())
        for stem, line in zip(stems, lines, strict=True)
    ]


def supply_yesno(recipe: Path, options: argparse.Namespace) -> list[str]:
    """Sixty files of eight words at 8 kHz, spliced from AN4's YES and NO."""
    spoken = an4_utterances(options.an4, "train")
    clips = [[file for file, text in spoken if text == word] for word in ("NO", "YES")]
    (recipe / "waves_yesno").mkdir()
    generator = random.Random(0)
    for number in generator.sample(range(256), 60):
        bits = f"{number:08b}"
        audio = np.concatenate([soundfile.read(generator.choice(clips[int(b)]))[0] for b in bits])
        halved = np.fft.irfft(np.fft.rfft(audio), len(audio) // 2) / 2
        soundfile.write(recipe / "waves_yesno" / f"{'_'.join(bits)}.wav", halved, 8000)
    return []


def supply_an4(recipe: Path, options: argparse.Namespace) -> list[str]:
    """The corpus as published, in SPHERE. run.sh has the place of its download written into it."""
    corpus = recipe / "corpus/an4"
    shutil.copytree(options.an4 / "etc", corpus / "etc", copy_function=shutil.copyfile)
    (corpus / "etc").chmod(0o755)
    (corpus / "README").touch()
    if not (corpus / "etc/an4.ug.lm").exists():
        (corpus / "etc/an4.ug.lm").symlink_to("an4.lm")
    for file, _ in an4_utterances(options.an4, "train") + an4_utterances(options.an4, "test"):
        sphere = corpus / file.relative_to(options.an4).with_suffix(".sph")
        sphere.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(sphere, *soundfile.read(file, dtype="int16"), format="NIST")
    script = recipe / "run.sh"
    script.write_text(re.sub(r"(?m)^data=.*", "data=corpus", script.read_text()))
    return []


def supply_mini_librispeech(recipe: Path, options: argparse.Namespace) -> list[str]:
    """One LM, and two pruned from it, stand for the three. The lexicon is CMUdict's."""
    source, corpus = options.librispeech, recipe / "corpus/LibriSpeech"
    parts = {"train-clean-5": published_part(source / "train-clean-5")}
    has_dev = (source / "dev-clean-2").is_dir()
    dev = published_part(source / "dev-clean-2") if has_dev else listed_part(options.dev)
    for name, utterances in (parts | {"dev-clean-2": dev}).items():
        for key, utterance in sorted(utterances.items())[:: options.every]:
            reader, chapter, _ = key.split("-")
            folder = corpus / name / reader / chapter
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{key}.flac").symlink_to(utterance.audio.resolve())
            with (folder / f"{reader}-{chapter}.trans.txt").open("a") as transcripts:
                print(key, utterance.text, file=transcripts)
        (corpus / name / ".complete").touch()
    shutil.copyfile(source / "SPEAKERS.TXT", corpus / "SPEAKERS.TXT")

    models = recipe / "data/local/lm"
    models.mkdir(parents=True)
    (models / "lm_tglarge.arpa.gz").symlink_to(options.lm.resolve())
    for name, threshold in (("tgmed", "1e-7"), ("tgsmall", "3e-7")):
        pruned = models / f"lm_{name}.arpa.gz"
        command = [*KJUICER, "prune-lm", "--threshold", threshold, options.lm, pruned]
        subprocess.run(command, check=True)
    lexicon = cmu_lexicon(options.lm, parts["train-clean-5"])
    entries = (" ".join([word, *phones]) + "\n" for word in lexicon for phones in lexicon[word])
    (models / "librispeech-lexicon.txt").write_text("".join(sorted(set(entries))))
    (models / "librispeech-vocab.txt").write_text("".join(f"{word}\n" for word in lexicon))
    return ["--stage", "1"]  # Stage 0 only downloads the LMs.


SUPPLIERS = {"yesno": supply_yesno, "an4": supply_an4, "mini_librispeech": supply_mini_librispeech}


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def best_wers(recipe: Path) -> list[str]:
    lines = []
    for decode in sorted(recipe.glob("exp/*/decode*")):
        found = [re.search(r"%WER (\S+).*", file.read_text()) for file in decode.glob("wer_*")]
        if best := min(filter(None, found), key=lambda match: float(match[1]), default=None):
            lines.append(f"{best[0]} {decode.relative_to(recipe)}")
    return lines


def check(name: str, options: argparse.Namespace) -> bool:
    recipe = copy_recipe(options.kaldi, options.work.absolute() / name, name)
    arguments = SUPPLIERS[name](recipe, options)
    subprocess.run([*KJUICER, "link-recipe", recipe], check=True)
    # Our programs go first, so that an installed OpenFst does not help.
    folders = [recipe / ".kjuicer/bin", Path(sys.executable).parent, os.environ["PATH"]]
    environment = os.environ | {"PATH": os.pathsep.join(map(str, folders))}
    wall, cpu = time.monotonic(), cpu_seconds()
    with (recipe / "run.log").open("wb") as log:
        command = ["./run.sh", *arguments]
        done = subprocess.run(command, cwd=recipe, env=environment, stdout=log, stderr=log)
    wall, cpu = time.monotonic() - wall, cpu_seconds() - cpu
    print(f"{name}: {wall:.0f} s, {cpu:.0f} s of CPU, status {done.returncode}; see {log.name}")
    print(*(wers := best_wers(recipe)), sep="\n", flush=True)
    # mini_librispeech goes on to neural training, and stops there at a program of Kaldi's.
    return len(wers) == NUM_DECODES[name] and (done.returncode == 0 or name == "mini_librispeech")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kaldi", type=Path, help="a checkout of Kaldi; it is only read")
    parser.add_argument("work", type=Path)
    parser.add_argument("--recipes", nargs="+", choices=SUPPLIERS, default=list(SUPPLIERS))
    parser.add_argument("--an4", type=Path, default=SHARED / "corpora/an4")
    parser.add_argument("--librispeech", type=Path, help="the folder with train-clean-5")
    parser.add_argument("--dev", type=Path, default=SHARED / "corpora/librispeech/dev")
    parser.add_argument("--lm", type=Path, default=SHARED / "lm/en-us.3g.arpa.gz")
    parser.add_argument("--every", type=int, default=1, help="keep one utterance in so many")
    options = parser.parse_args()
    if "mini_librispeech" in options.recipes and not options.librispeech:
        parser.error("mini_librispeech needs --librispeech")
    if not (options.kaldi / "egs/wsj/s5/steps").is_dir():
        parser.error(f"{options.kaldi} is not a checkout of Kaldi")
    for name in options.recipes:
        if (options.work / name).exists():
            parser.error(f"{options.work / name} exists; delete it")
    if failed := [name for name in options.recipes if not check(name, options)]:
        sys.exit(f"Failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
