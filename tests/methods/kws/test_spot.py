import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kjuicer import read_lattices
from kjuicer.data.corpus import Corpus
from kjuicer.jobs.runner import run_jobs
from kjuicer.jobs.task import from_json, to_json

KEYWORDS = "rubout\nErase\nnineteen sixty\nNOVEMBER\nthirteen = TH ER T IY N\n"


@pytest.fixture
def spot(recipe, shared, cli):
    """The test sets keep the utterances that have a keyword, and all of one speaker's."""
    Path("key words").write_text(KEYWORDS)
    wanted = re.compile("fcaw|RUBOUT|ERASE|NINETEEN SIXTY|NOVEMBER|THIRTEEN")
    kept = tuple(
        row.split()[0]
        for row in Path("data/test/text").read_text().splitlines()
        if wanted.search(row)
    )
    for path in (*Path("data").glob("test*/feats.scp"), Path("data/test/text")):
        rows = [row for row in path.read_text().splitlines(keepends=True) if row.startswith(kept)]
        path.unlink()
        path.write_text("".join(rows))
    files = ["--keywords", "key words", "--lexicon", shared / "corpora/an4/dict/lexicon.txt"]
    return lambda *words, **more: cli("spot", "--nj", 2, *files, *words, **more)


def hits(directory):
    return [json.loads(line) for line in Path(directory, "hits.jsonl").read_text().splitlines()]


def table(text):
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in text.splitlines()]


def test_hits_times_and_lattices(spot, shared, cli):
    spot("exp/tri1", "data/test", "o ut")
    found, text = hits("o ut"), Corpus("data/test").text
    ctm = [line.split() for line in Path("o ut/hits.ctm").read_text().splitlines()]
    assert [(f[0], f[4], float(f[5])) for f in ctm] == [
        (hit["id"], hit["keyword"].replace(" ", "_"), hit["confidence"]) for hit in found
    ]
    right = [hit for hit in found if hit["keyword"].upper() in " ".join(text[hit["id"]])]
    assert len(right) >= 17 and len(found) - len(right) <= 3  # Of 22 that were said.

    trained = {w for words in Corpus(shared / "corpora/an4/train").text.values() for w in words}
    unseen = {hit["keyword"] for hit in right if hit["keyword"].split()[0].upper() not in trained}
    assert "thirteen" in unseen

    kaldi = [line.split() for line in Path("expected/tri1/best.ctm").read_text().splitlines()]
    times = {f[0]: (float(f[2]), float(f[2]) + float(f[3])) for f in kaldi if f[4] == "RUBOUT"}
    errors = [
        np.subtract((hit["start"], hit["end"]), times[hit["id"]])
        for hit in right
        if hit["keyword"] == "rubout"
    ]
    assert len(errors) >= 6 and np.median(np.abs(errors), axis=0).max() <= 0.011

    words = Path("o ut/words.txt").read_text().split()[::2]
    lattices = [pair for job in (1, 2) for pair in read_lattices(Path(f"o ut/lat.{job}.gz"))]
    assert len(lattices) == len(text)
    best = [(name, words[w]) for name, lattice in lattices for w in lattice.best_path().words]
    assert best == [(f[0], f[4]) for f in ctm]


@pytest.mark.parametrize(("model", "data"), [("tri3", "test"), ("chain", "test_hires")])
def test_other_models_and_their_scores(spot, cli, model, data):
    spot("--threshold", 0, "--lattice-beam", 15, f"exp/{model}", f"data/{data}", "out")
    rows = table(cli("score-spots", "--plot", "roc.svg", "data/test", "out").out)
    assert rows[-1][:2] == ["out", "2"] and float(rows[-1][2]) >= 70
    assert "True positives" in Path("roc.svg").read_text()


def test_comparing_systems(spot, cli):
    for out, a in (("shy", -25), ("bold", 2)):
        spot("--trade-off", a, "--alignments", "exp/tri1_ali", "exp/mono", "data/test", out)
    rows = table(cli("score-spots", "--compare-at", 50, "data/test", "shy", "bold").out)
    shy, bold = rows[4:6]
    assert float(shy[1]) < 50 < 70 < float(bold[1])
    assert rows[-1][4].endswith("/ 0") and float(rows[-1][5]) < 0.01
    Path("bold/words.txt").write_text(Path("bold/words.txt").read_text() + "more 9\n")
    assert "other keywords" in cli("score-spots", "data/test", "shy", "bold", status=1).err


def test_audio_files_long_and_broken(spot, cli, monkeypatch):
    def through_json(task, *arguments, **more):
        return run_jobs(from_json(json.loads(json.dumps(to_json(task)))), *arguments, **more)

    monkeypatch.setattr("kjuicer.methods.kws.spot_step.run_jobs", through_json)
    corpus = Corpus("data/test")
    speech = np.concatenate([corpus.audio(name).samples for name in corpus.speakers["fcaw"]])
    Path("audio").mkdir()
    Path("key words").write_text("rubout\nErase\n")
    soundfile.write("audio/long.flac", np.tile(speech, 2), 16000)
    Path("audio/broken.wav").write_text("not audio")
    assert "failed for 1" in spot("--trade-off", 3, "exp/tri1", "audio", "out").err
    found = hits("out")
    assert [hit["keyword"] for hit in found] == ["rubout", "Erase", "rubout"] * 2
    assert found[3]["start"] - found[0]["start"] == pytest.approx(len(speech) / 16000, abs=0.05)
    [(_, lattice)] = read_lattices(Path("out/lat.2.gz"))
    assert lattice.num_frames == pytest.approx(len(speech) / 80, abs=3)
    assert "none of the 1" in spot("exp/tri1", "audio/broken.wav", "out", status=1).err


def test_bad_keywords_stop_it_before_any_work(tiny, cli):
    spot = partial(cli, "spot", "--keywords=key words", "--lexicon=data/local/dict/lexicon.txt")
    Path("key words").write_text("erase\nzebra\nloch = L AA X\n")
    error = spot("exp/tri1", "data/test", "out", status=1).err
    assert "key words:2: 'zebra' has no pronunciation" in error and "zebra = PHONE" in error
    assert "key words:3: 'loch' has the phone 'X'" in error
    assert not Path("out").exists()
    assert "--keywords" in cli("spot", "exp/tri1", "data/test", "out", status=1).err
    assert "no final.mdl" in spot("exp", "data/test", "out", status=1).err
