import gzip
import itertools
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

ROOT = Path(__file__).resolve().parent.parent


def run(script, *words, path=(), status=0, text=None):
    search = os.pathsep.join(
        [*map(str, path), str(Path(sys.executable).parent), os.environ["PATH"]]
    )
    command, environment = [ROOT / script, *map(str, words)], os.environ | {"PATH": search}
    done = subprocess.run(command, env=environment, input=text, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


def assert_same_tables(ours, theirs):
    for file in theirs.iterdir():
        if file.name != "wav.scp":
            assert (ours / file.name).read_text() == file.read_text(), file


def test_an4_as_published(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    corpus = shared / "corpora/an4"
    Path("the corpus").mkdir()
    for name in ("etc", "wav"):
        Path("the corpus", name).symlink_to(corpus / name)
    run("recipes/an4/run.sh", "--corpus", "the corpus", "--dir=my work", "--stop-stage", 0)
    for ours, theirs in (("train", "train"), ("test", "test"), ("local/dict", "dict")):
        assert_same_tables(Path("my work/data", ours), corpus / theirs)
    for line in Path("my work/data/test/wav.scp").read_text().splitlines():
        assert Path(line.split(maxsplit=1)[1]).is_file()
    assert not Path("my work/data/lang").exists()


def test_speechocean762_as_published(tmp_path):
    keys = {f"{speaker}{n}": str(speaker) for speaker in range(17, 9, -1) for n in range(5)}
    tables = {"utt2spk": keys, "text": dict.fromkeys(keys, "WE JUMPPED")}
    tables |= {"wav.scp": {key: f"WAVE/{key}.WAV" for key in keys}, "spk2age": {"12": 6, "10": 7}}
    for part in ("train", "test", "resource"):
        (tmp_path / part).mkdir()
        for name, table in tables.items():
            (tmp_path / part / name).write_text("".join(f"{k}\t{x}\n" for k, x in table.items()))
    (tmp_path / "resource/lexicon.txt").write_text("WE\tW IH0\nJUMPPED\tJH AH0 M P T\n")
    run("recipes/speechocean762/run.sh", "--corpus", tmp_path, "--dir", tmp_path, "--stop-stage=0")
    data = tmp_path / "data"
    assert (data / "bench/utt2spk").read_text() == "10-104 10\n15-154 15\n"
    assert (data / "test/spk2age").read_text() == "12 6\n"
    assert (data / "test/wav.scp").read_text().startswith(f"12-120 {tmp_path}/WAVE/120.WAV\n")
    lexicon = (data / "local/dict/lexicon.txt").read_text()
    assert lexicon == "<UNK> SIL\nJUMPPED JH AH M P T\nWE W IY\n"


def test_the_demo_without_apt(tmp_path):
    """Stand-ins for apt-get and curl keep the test off the network."""
    prompts = {"activated": "Activated.", "beep": "[a tone]", "b": "Dial 8500.", "digits/1": "one"}
    prompts |= {"c": "Press 1 or # to unmute", "d": "The PBX (a remark)", "e": "Good-bye!"}
    sounds, tools = tmp_path / "sounds", tmp_path / "bin"
    (sounds / "digits").mkdir(parents=True)
    for name in prompts:
        soundfile.write(sounds / f"{name}.wav", np.zeros(800), 8000)
    listing = "; A title\n\n" + "".join(f"{name}: {text}\n" for name, text in prompts.items())
    (sounds / "core-sounds-en.txt").write_text(listing)
    with tarfile.open(tmp_path / "sounds.tar.gz", "w:gz") as archive:
        archive.add(sounds, ".")
    tools.mkdir()
    for name, body in (("apt-get", "exit 100"), ("curl", f"cat '{tmp_path}/sounds.tar.gz'")):
        (tools / name).write_text(f"#!/bin/sh\n{body}\n")
        (tools / name).chmod(0o755)
    run("recipes/demo/run.sh", "--dir", tmp_path / "a b", "--stop-stage", 0, path=[tools])
    data = tmp_path / "a b/data"
    assert (data / "test/text").read_text() == "allison-d THE PBX\n"
    assert (data / "train/text").read_text().splitlines() == [
        "allison-activated ACTIVATED",
        "allison-c PRESS ONE OR POUND TO UNMUTE",
        "allison-digits-1 ONE",
        "allison-e GOOD BYE",
    ]
    lexicon = (data / "local/dict/lexicon.txt").read_text().splitlines()
    assert {"UNMUTE AH N M Y UW T", "PBX P IY B IY EH K S"} <= set(lexicon)

    (tmp_path / "sounds.tar.gz").write_bytes(gzip.compress(b"an error page")[:-9])
    shutil.rmtree(tmp_path / "a b")
    failed = run("recipes/demo/run.sh", "--dir", tmp_path / "a b", path=[tools], status=1)
    assert "the download failed" in failed.stderr
    assert list((tmp_path / "a b/downloads").iterdir()) == []


def test_mini_librispeech_downloads_what_it_is_not_given(tmp_path):
    """A stand-in for curl serves the files of one folder."""
    served, tools, work = tmp_path / "served", tmp_path / "bin", tmp_path / "a b"
    for part, reader in (("train-clean-5", 19), ("dev-clean-2", 84)):
        chapter = served / "LibriSpeech" / part / f"{reader}/7"
        chapter.mkdir(parents=True)
        soundfile.write(chapter / f"{reader}-7-0000.flac", np.zeros(1600), 16000)
        (chapter / f"{reader}-7.trans.txt").write_text(f"{reader}-7-0000 A CAT\n")
        with tarfile.open(served / f"{part}.tar.gz", "w:gz") as archive:
            archive.add(served / "LibriSpeech" / part, f"LibriSpeech/{part}")
    (served / "librispeech-lexicon.txt").write_text("A  AH0\nCAT\tK AE1 T\n")
    tools.mkdir()
    (tools / "curl").write_text(f'#!/bin/sh\ncat "{served}/${{2##*/}}"\n')
    (tools / "curl").chmod(0o755)
    words = ["recipes/mini_librispeech/run.sh", "--dir", work, "--stop-stage", 2]
    assert "cannot download" in run(*words, path=[tools], status=1).stderr
    assert not list(work.glob("downloads/3-gram*"))

    lm = "\\data\\\nngram 1=4\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 A\n-1 DOG\n\\end\\\n"
    (served / "3-gram.pruned.1e-7.arpa.gz").write_bytes(gzip.compress(lm.encode()))
    run(*words, path=[tools])
    assert (work / "data/dev/utt2spk").read_text() == "84-7-0000 84\n"
    assert (work / "data/short/text").read_text() == "19-7-0000 A CAT\n"
    assert (work / "data/local/dict/lexicon.txt").read_text() == "<UNK> SPN\nA AH\nCAT K AE T\n"
    assert (work / "data/local/compiled.lm").exists()


def test_librispeechs_test_readers_are_those_of_each_sex_who_say_least(tmp_path):
    said = {11: ("F", 3), 12: ("F", 1), 13: ("M", 9), 14: ("M", 5), 15: ("F", 2), 84: ("M", 1)}
    for reader, (_, count) in said.items():
        chapter = tmp_path / ("dev-clean-2" if reader == 84 else "train-clean-5") / f"{reader}/7"
        chapter.mkdir(parents=True)
        soundfile.write(chapter / f"{reader}-7-0000.flac", np.zeros(1600), 16000)
        (chapter / f"{reader}-7.trans.txt").write_text(f"{reader}-7-0000{' A' * count}\n")
    listing = "".join(
        f"{reader}   | {sex} | part | 9 | Name\n" for reader, (sex, _) in said.items()
    )
    (tmp_path / "SPEAKERS.TXT").write_text(f";ID |SEX| SUBSET\n{listing}")
    (tmp_path / "lexicon").write_text("A AH0\n")
    options = ["--lexicon", tmp_path / "lexicon", "--dev", "none", "--hold-out", 1]
    run(sys.executable, ROOT / "local/prepare_librispeech.py", *options, tmp_path, tmp_path / "d")
    assert (tmp_path / "d/test/spk2gender").read_text() == "12 f\n14 m\n"
    for name in ("train", "short"):
        assert (tmp_path / "d" / name / "spk2utt").read_text().split()[::2] == ["11", "13", "15"]


def test_isolated_words_fall_into_folds_of_other_speakers_at_8_khz(tmp_path):
    for word in ("zoom in", "no"):
        (tmp_path / "dataset" / word).mkdir(parents=True)
        for speaker, number in itertools.product(range(1, 6), (5, 6)):
            file = tmp_path / "dataset" / word / f"{speaker:08}_NO_{number:02}.wav"
            soundfile.write(file, np.zeros(1600), 16000)
    run("recipes/variable_scale/run.sh", "--corpus", tmp_path, "--dir", tmp_path, "--stop-stage=0")
    speakers = {
        name: [int(x[:8]) for x in (tmp_path / "data" / name / "spk2utt").read_text().splitlines()]
        for name in ("dev", "a1", "a2", "b1", "b2")
    }
    assert speakers == {"dev": [1], "a1": [2, 4], "a2": [2, 4], "b1": [3, 5], "b2": [3, 5]}
    assert "00000003-ZOOM_IN-06 ZOOM_IN\n" in (tmp_path / "data/b2/text").read_text()
    audio = soundfile.info(tmp_path / "data/local/wav/00000003-NO-05.wav")
    assert (audio.samplerate, audio.frames) == (8000, 800)


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--stage", "x"], "whole number"), (["--jobs", "2"], "unknown option"), (["--dir"], "value")],
)
def test_bad_options(words, message):
    assert message in run("recipes/an4/run.sh", *words, status=1).stderr


def test_the_results_page():
    line = "%WER 5.69 [ 44 / 773, 2 ins, 3 del, 39 sub ] exp/tri3/decode_test/wer_17_0.5\n"
    page = run("local/results_page.sh", "AN4", text=f"other output\n{line}{line}").stdout
    assert page.endswith("--- |\n| tri3 | test | 5.69 | 44 / 773 | 17 | 0.5 |\n")
