import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.io.text import read_keyed
from kjuicer.io.textgrids import read_textgrid, short_textgrid
from kjuicer.io.words import Word, textgrid
from tests.tiny import speech
from tests.tiny.kinds import say_in_phones


def write(stem, samples, text=None):
    stem.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(stem.with_suffix(".wav"), samples, speech.RATE)
    if text is not None:
        stem.with_suffix(".lab").write_text(text)


def fits(folder):
    with (folder / "fit.tsv").open() as table:
        return list(csv.DictReader(table, delimiter="\t"))


def labels(path):
    return {name: [item.text for item in items] for name, items in read_textgrid(path)}


@pytest.fixture(autouse=True)
def in_the_recipe(tiny_system, monkeypatch):
    monkeypatch.chdir(tiny_system)


@pytest.fixture
def dialogue(tmp_path):
    """Each of two speakers has a channel. The second starts after a second."""
    first, second = say_in_phones("ONE TWO"), say_in_phones("SIX")
    samples = np.zeros((3 * speech.RATE, 2), np.float32)
    samples[: len(first), 0] = first
    samples[speech.RATE :, 1][: len(second)] = second
    write(tmp_path / "corpus/talk", samples)
    tiers = {
        "Zoe": [Word("ONE TWO", 0, len(first) / speech.RATE)],
        "Al B": [Word("SIX", 1, 1 + len(second) / speech.RATE)],
        "notes": [Word("a door", 0, 1)],
    }
    (tmp_path / "corpus/talk.TextGrid").write_text(textgrid(tiers, 3), "utf-16")
    return tmp_path / "corpus"


def test_boundaries_are_mfas_own_with_no_torch(shared, tmp_path):
    an4, mfa = shared / "corpora/an4", shared / "mfa"
    audio, texts = (read_keyed(an4 / "test" / name) for name in ("wav.scp", "text"))
    grids = sorted(mfa.glob("aligned/*/*.TextGrid"))
    for grid in grids:
        (folder := tmp_path / "corpus" / grid.parent.name).mkdir(parents=True, exist_ok=True)
        (folder / f"{grid.stem}.flac").symlink_to(an4 / audio[grid.stem].text)
        (folder / f"{grid.stem}.lab").write_text(texts[grid.stem].text.lower())
    script = (
        "import sys; from kjuicer.cli.main import main; "
        "sys.exit(main(sys.argv[1:]) or 'torch' in sys.modules)"
    )
    words = ["align-corpus", "--clean", "-j", "2", folder.parent, mfa / "an4.dict"]
    subprocess.run(
        [sys.executable, "-c", script, *words, mfa / "an4_mfa.zip", tmp_path / "out"], check=True
    )
    near = []
    for grid in grids:
        theirs = dict(read_textgrid(grid))
        ours = dict(read_textgrid(tmp_path / "out" / grid.parent.name / grid.name))
        assert list(ours) == list(theirs)
        assert [x.text for x in ours["words"]] == [x.text for x in theirs["words"]]
        for phone in theirs["phones"]:
            rivals = [(x.start, x.end) for x in ours["phones"] if x.text == phone.text] or [(9, 9)]
            near += list(abs(np.subtract(rivals, (phone.start, phone.end))).min(axis=0) < 0.0201)
    assert np.mean(near) >= 0.97


def test_every_kind_of_model(kind, cli, tmp_path):
    write(tmp_path / "corpus/eve/a", kind.say("ONE TWO"), "One, two.")
    cli("align-corpus", tmp_path / "corpus", "-", kind.folder, tmp_path / "out")
    found = labels(tmp_path / "out/eve/a.TextGrid")
    assert found["words"] == ["One,", "two."]
    assert "".join(found["phones"]) in ("WAHNTUW", "ONETWO")


def test_bad_files_stop_nothing_and_come_first(tiny_system, cli, tmp_path):
    corpus, out, said = tmp_path / "corpus", tmp_path / "out", say_in_phones("ONE TWO THREE")
    for name, text in {
        "good": "one two three",
        "wrong": "six",
        "bare": None,
        "empty": "...",
    }.items():
        write(corpus / "eve" / name, said, text)
    write(corpus / "eve/short", said[:800], "one two three")
    for name in ("noise", "binary", "grid"):
        write(corpus / "eve" / name, said, "one" if name != "grid" else None)
    (corpus / "eve/noise.wav").write_bytes(b"no audio")
    (corpus / "eve/binary.lab").write_bytes(b"\0\1\2")
    (corpus / "eve/grid.TextGrid").write_text('File type = "ooTextFile"')
    cli("align-corpus", corpus, "-", tiny_system / "exp/tri1", out)
    rows = fits(out)
    assert len(rows) == 8 and all(row["problem"] for row in rows[:6])
    assert [row["file"] for row in rows[6:]] == ["eve/wrong.wav", "eve/good.wav"]
    assert labels(out / "eve/good.TextGrid")["words"] == ["one", "two", "three"]
    assert "itself" in cli("align-corpus", corpus, "-", "model", corpus, status=1).err


def test_tiers_are_speakers_in_every_format(tiny_system, cli, dialogue, tmp_path):
    def run(form):
        model = tiny_system / "exp/tri1"
        cli("align-corpus", "--output_format", form, dialogue, "-", model, tmp_path / form)
        return next((tmp_path / form).glob("talk.*"))

    tiers = read_textgrid(run("long_textgrid"))
    names = ["Zoe - words", "Zoe - phones", "Al_B - words", "Al_B - phones"]
    assert [name for name, _ in tiers] == names
    (six,) = tiers[2][1]
    assert six.text == "SIX" and six.start > 1 and six.start == tiers[3][1][0].start
    assert read_textgrid(run("short_textgrid")) == tiers
    entries = json.loads(run("json").read_text())["tiers"][names[2]]["entries"]
    assert entries == [[six.start, six.end, "SIX"]]
    assert f"{six.start},{six.end},SIX,words,Al_B\n" in run("csv").read_text()


def test_a_bad_interval_costs_only_itself(tiny_system, cli, tmp_path):
    said = say_in_phones("ONE TWO")
    write(tmp_path / "corpus/a", said)
    end = len(said) / speech.RATE
    spans = [(0, end, "ONE TWO"), (1, 1, "SIX"), (1, 0.5, "SIX"), (0, -1, "SIX"), (50, 51, "SIX")]
    head = f'"ooTextFile" "TextGrid" 0 51 <exists> 1 "IntervalTier" "eve" 0 51 {len(spans)} '
    intervals = " ".join(f'{start} {stop} "{text}"' for start, stop, text in spans)
    (tmp_path / "corpus/a.TextGrid").write_text(head + intervals)
    cli("align-corpus", tmp_path / "corpus", "-", tiny_system / "exp/tri1", tmp_path)
    assert labels(tmp_path / "a.TextGrid")["words"] == ["ONE", "TWO"]
    assert fits(tmp_path)[0]["problem"].count(" s, ") >= 4


def test_utterances_keep_their_names_wherever_the_folder_is(tmp_path):
    for speaker in ("al", "eve"):
        write(tmp_path / speaker / "a", np.zeros(10), "ONE")
    assert Corpus(tmp_path).speaker_of == {"al/a.wav": "al", "eve/a.wav": "eve"}


def test_loosely(tiny_system, cli, tmp_path):
    said = "ONE TWO THREE FOUR FIVE SIX SEVEN"
    write(tmp_path / "corpus/a", say_in_phones(said), said + " ZERO NINE ZERO NINE ZERO")
    cli("align-corpus", "--loose", tmp_path / "corpus", "-", tiny_system / "exp/tri1", tmp_path)
    assert labels(tmp_path / "a.TextGrid")["words"] == said.split()
    assert fits(tmp_path)[0]["unspoken_words"] == "5"


def test_adaptation_fits_a_speaker_better(tiny_system, cli, tmp_path):
    voice, rng = speech.Voice(pitch=230, stretch=1.12), np.random.default_rng(0)
    for number in range(8):
        words = list(rng.choice(speech.WORDS, 5))
        write(tmp_path / f"corpus/a/{number}", speech.say(words, voice, rng)[0], " ".join(words))
    means = []
    for flag in ("--fmllr=false", "--fmllr=true"):
        cli("align-corpus", flag, tmp_path / "corpus", "-", tiny_system / "exp/tri3", tmp_path)
        means.append(np.mean([float(row["fit"]) for row in fits(tmp_path)]))
    assert means[1] > means[0]


def test_the_folder_is_a_data_set(dialogue, cli, tmp_path):
    write(dialogue / "eve/a", say_in_phones("TEN"), "TEN")
    corpus = Corpus(dialogue)
    found = {corpus.speaker_of[key]: " ".join(words) for key, words in corpus.text.items()}
    assert found == {"eve": "TEN", "Zoe": "ONE TWO", "Al_B": "SIX"}
    options = ["--nj", 1, "--num-iters", 2, "--max-iter-inc", 1, "--totgauss", 100]
    cli("train", "mono", *options, dialogue, "data/lang", tmp_path / "mono")
    assert (tmp_path / "mono/final.mdl").exists()
    cli("convert-data", dialogue, tmp_path / "data")
    assert sorted(Corpus(tmp_path / "data").text.values()) == sorted(corpus.text.values())


def test_textgrids_are_read_as_written(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "a.TextGrid"
    texts = ['say "3"', "! 4 = [5]", "<exists>", "a\nb", "\u00e9 1e3"]
    for _ in range(20):
        times = np.cumsum(rng.integers(1, 99, 6)) / 100
        words = [Word(str(rng.choice(texts)), *pair) for pair in times.reshape(-1, 2).tolist()]
        long = textgrid({"1": words, "x!": []}, 9)
        for text in (long, short_textgrid(long)):
            path.write_text(text, "utf-8")
            assert read_textgrid(path) == [("1", words), ("x!", [])]
    path.write_text(long[: len(long) // 2], "utf-8")
    with pytest.raises(KjuicerError, match="not a whole TextGrid"):
        read_textgrid(path)
