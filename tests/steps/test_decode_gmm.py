import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.io.codecs import MATRIX
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from tests.conftest import writable_recipe
from tests.steps.kaldi_answers import (
    SCALE,
    count_same_best_paths,
    kaldi_paths,
    lattices_in,
    table,
    wer_in,
)

TRI1 = ["exp/tri1/graph", "data/test", "exp/tri1/decode"]
OUT = Path("exp/tri1/decode")


def keep_utterances(count):
    script = Path("data/test/feats.scp")
    lines = script.read_text().splitlines(keepends=True)[:: 12 // count][:count]
    script.unlink()
    script.write_text("".join(lines))


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2"])
def test_kaldis_answers(recipe, cli, system):
    graph, out = Path(f"exp/{system}/graph"), Path(f"exp/{system}/decode")
    done = cli("decode", "--nj", 2, "--beam", 20, "--lattice-beam", 10, graph, "data/test", out)
    assert "real-time factor" in done.err
    assert done.out == (out / "scoring_kaldi/best_wer").read_text()
    assert "Log-like per frame" in (out / "log/decode.2.log").read_text()

    expected, lattices = Path(f"expected/{system}/decode"), lattices_in(out)
    assert count_same_best_paths(lattices, expected, graph / "words.txt") >= 129
    assert abs(wer_in(out / "scoring_kaldi/best_wer") - wer_in(expected / "best_wer")) <= 0.3
    grid = table(expected / "wer_grid")
    assert len(grid) == len(list(out.glob("wer_*"))) == 33
    for name, (wer, *_) in grid.items():
        assert abs(wer_in(out / name.removesuffix(":%WER")) - float(wer)) <= 0.3
    if system == "tri1":
        check_ten_best(lattices, SymbolTable.read(graph / "words.txt"))


def check_ten_best(lattices, words):
    listed = kaldi_paths(Path("expected/tri1"), "nbest10")
    for key, entries in itertools.groupby(listed.items(), lambda item: item[0].rsplit("-", 1)[0]):
        theirs = [path for _, path in entries]
        limit = theirs[0][1] + 10 - 0.05
        ours = [p for p in lattices[key].nbest(20, SCALE) if p.cost(SCALE) < limit + 0.1]
        costs = {tuple(map(words.symbol, path.words)): path.cost(SCALE) for path in ours}
        for rank, (text, cost) in enumerate(theirs):
            if cost < limit:
                assert costs[tuple(text)] == pytest.approx(cost, abs=0.05)
                assert ours[rank].cost(SCALE) == pytest.approx(cost, abs=0.05)


def test_hard_speech_with_a_full_beam(shared, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(writable_recipe(shared / "kaldi/speechocean762", tmp_path))
    cli("decode", "--nj", 1, "exp/tri1/graph_small", "data/bench", OUT)
    lattices, expected = lattices_in(OUT), kaldi_paths(Path("expected/small"))
    costs = {key: lattice.best_path(SCALE).cost(SCALE) for key, lattice in lattices.items()}
    assert sum(costs[key] < cost + 0.05 for key, (_, cost) in expected.items()) == 100

    words, oracle = SymbolTable.read("data/lang/words.txt"), ErrorCounts()
    for key, text in table(Path("data/bench/text")).items():
        closest = lattices[key].oracle([words.id(word) for word in text])
        oracle.add(text, [words.symbol(word) for word in closest.words])
    assert abs(oracle.wer - float(table(Path("expected/small/oracle_wer"))["Overall"][1])) <= 1.0
    depth = np.concatenate([lattice.frame_depths() for lattice in lattices.values()]).mean()
    assert depth == pytest.approx(float(table(Path("expected/small/depth"))["Overall"][2]), rel=0.2)


def test_kaldis_transforms(recipe, cli):
    out, expected = Path("exp/tri3/decode"), Path("expected/tri3/decode")
    cli("decode", "--beam=20", "--transform-dir", expected, "exp/tri3/graph", "data/test", out)
    assert count_same_best_paths(lattices_in(out), expected, "exp/tri3/graph/words.txt") >= 129


def test_jobs_and_threads_give_one_result_and_leave_no_stale_files(tiny, cli):
    cli("decode", "--nj", 50, *TRI1)
    many = lattices_in(OUT)
    cli("decode", "--nj", 1, "--num-threads", 3, "--scoring-opts", "--max-lmwt 7", *TRI1)
    assert sorted(path.name for path in OUT.glob("*.*")) == [
        "lat.1.gz",
        "lattices.json",
        *(f"wer_7_{penalty}" for penalty in ("0.0", "0.5", "1.0")),
    ]
    one = lattices_in(OUT)
    assert list(one) == sorted(many)
    assert all(np.array_equal(one[key].arcs, many[key].arcs) for key in one)


def test_recipes_own_scoring_script(tiny, cli):
    keep_utterances(2)
    Path("local").mkdir()
    Path("local/score.sh").write_text('#!/bin/sh\necho "$@" > called\n')
    Path("local/score.sh").chmod(0o755)
    cli("decode", "--scoring-opts", "--min-lmwt 3", *TRI1)
    assert Path("called").read_text() == f"--cmd run.pl --min-lmwt 3 data/test {TRI1[0]} {OUT}\n"


def rewrite_features(change):
    keep_utterances(5)
    features = dict(read_table("scp:data/test/feats.scp", MATRIX))
    with table_writer("ark,scp:new.ark,data/test/feats.scp", MATRIX) as write:
        for index, (key, matrix) in enumerate(features.items()):
            write(key, change(index, matrix))
    return list(features)


def test_bad_utterances_are_named_counted_and_skipped(tiny, cli):
    keys = rewrite_features(lambda i, matrix: {1: matrix[:0], 3: matrix * np.nan}.get(i, matrix))
    done = cli("decode", *TRI1)
    assert f"{keys[1]}: the utterance is empty" in done.err
    assert f"{keys[3]}: the features have NaN" in done.err
    assert "Done 3 utterances, failed for 2" in done.err
    assert "9 utterances have no lattice" in done.err
    assert "[PARTIAL]" in done.out


def test_wrong_feature_dimension(tiny, cli):
    done = cli("decode", "exp/tri1/graph", "data/test_hires", OUT, status=1)
    assert "120" in done.err and "39" in done.err
    assert not list(OUT.glob("lat.*"))


def test_graph_of_another_model(tiny, cli):
    assert "another model" in cli("decode", "exp/tri2/graph", "data/test", OUT, status=1).err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_killed_run_leaves_no_lattice_file(tiny, number):
    """The features of the last utterance come from a pipe that waits."""
    keep_utterances(6)
    script = Path("data/test/feats.scp")
    *lines, last = script.read_text().splitlines()
    script.write_text("\n".join([*lines, f"{last.split()[0]} echo $$ > pid; exec sleep 100 |\n"]))
    command = [sys.executable, "-m", "kjuicer", "decode", "--nj", "2", *TRI1]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        while not (Path("pid").exists() and Path("pid").read_text()):
            assert process.poll() is None
            time.sleep(0.05)
        (os.kill if number == signal.SIGINT else os.killpg)(process.pid, number)
        # The pipe's command holds stderr open, so this also waits for its end.
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode != 0
    assert not list(OUT.glob("lat.*"))
