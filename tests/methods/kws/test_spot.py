import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kjuicer import read_lattices
from kjuicer.data.corpus import Corpus
from kjuicer.jobs.runner import run_jobs
from kjuicer.jobs.task import from_json, to_json

KEYWORDS = "rubout\nErase\nthree nine\nSEVEN\nfive = F AY V\n"


@pytest.fixture
def spot(tiny, cli):
    Path("key words").write_text(KEYWORDS)
    files = ["--keywords", "key words", "--lexicon", "data/local/dict/lexicon.txt"]
    return lambda *words, **more: cli("spot", "--nj", 2, *files, *words, **more)


def hits(directory):
    return [json.loads(line) for line in Path(directory, "hits.jsonl").read_text().splitlines()]


def table(text):
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in text.splitlines()]


def test_hits_times_and_lattices(spot):
    spot("--trade-off", 3, "exp/tri1", "data/test", "o ut")
    found, text = hits("o ut"), Corpus("data/test").text
    ctm = [line.split() for line in Path("o ut/hits.ctm").read_text().splitlines()]
    assert [(f[0], f[4], float(f[5])) for f in ctm] == [
        (hit["id"], hit["keyword"].replace(" ", "_"), hit["confidence"]) for hit in found
    ]
    right = [hit for hit in found if hit["keyword"].upper() in " ".join(text[hit["id"]])]
    keywords = [line.split(" =")[0].upper() for line in KEYWORDS.splitlines()]
    said = sum(" ".join(words).count(keyword) for words in text.values() for keyword in keywords)
    assert len(right) >= said - 1 >= 5 and len(found) - len(right) <= 1

    decoded = [line.split() for line in Path("exp/tri1/test.ctm").read_text().splitlines()]
    times = {(f[0], f[4]): (float(f[2]), float(f[2]) + float(f[3])) for f in decoded}
    errors = [
        np.subtract((hit["start"], hit["end"]), times[hit["id"], hit["keyword"].upper()])
        for hit in right
        if " " not in hit["keyword"]
    ]
    assert np.median(np.abs(errors), axis=0).max() <= 0.011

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
    for out, options in (("shy", ["--threshold", 1]), ("bold", ["--trade-off", 3])):
        spot(*options, "--alignments", "exp/tri1_ali", "exp/mono", "data/test", out)
    rows = table(cli("score-spots", "--compare-at", 50, "data/test", "shy", "bold").out)
    shy, bold = rows[4:6]
    assert float(shy[1]) < 50 < 70 < float(bold[1])
    assert rows[-1][4].endswith("/ 0") and float(rows[-1][5]) < 0.05
    Path("bold/words.txt").write_text(Path("bold/words.txt").read_text() + "more 9\n")
    assert "other keywords" in cli("score-spots", "data/test", "shy", "bold", status=1).err


def test_audio_files_long_and_broken(spot, cli, monkeypatch):
    def through_json(task, *arguments, **more):
        return run_jobs(from_json(json.loads(json.dumps(to_json(task)))), *arguments, **more)

    monkeypatch.setattr("kjuicer.methods.kws.spot_step.run_jobs", through_json)
    corpus = Corpus("data/test")
    speech = np.concatenate(
        [corpus.audio(name).samples for name in ["eve-00", "eve-01", "eve-00"] * 2]
    )
    Path("audio").mkdir()
    Path("key words").write_text("rubout\nErase\n")
    soundfile.write("audio/long.flac", np.tile(speech, 2), 16000)
    Path("audio/broken.wav").write_text("not audio")
    assert "failed for 1" in spot("--trade-off", 3, "exp/tri1", "audio", "out").err
    found = hits("out")
    assert [hit["keyword"] for hit in found] == ["rubout", "Erase", "rubout"] * 4
    assert found[6]["start"] - found[0]["start"] == pytest.approx(len(speech) / 16000, abs=0.05)
    [(_, lattice)] = read_lattices(Path("out/lat.2.gz"))
    assert lattice.num_frames == pytest.approx(len(speech) / 80, abs=3)
    assert "none of the 1" in spot("exp/tri1", "audio/broken.wav", "out", status=1).err


def test_bad_keywords_stop_it_before_any_work(tiny, cli):
    spot = partial(cli, "spot", "--keywords=key words", "--lexicon=data/local/dict/lexicon.txt")
    Path("key words").write_text("erase\nzebra\nloch = L AA X\n")
    error = spot("exp/tri1", "data/test", "out", status=1).err
    assert "pronounced from their spelling: zebra" in error and "loch = PHONE" in error
    assert "key words:3: 'loch' has the phone 'X'" in error
    assert not Path("out").exists()
    assert "--keywords" in cli("spot", "exp/tri1", "data/test", "out", status=1).err
    assert "no final.mdl" in spot("exp", "data/test", "out", status=1).err
