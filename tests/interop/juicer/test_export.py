"""export-paths and export-lattices, against Kaldi's answers, OpenFst and NIST's validator."""

import itertools
import math
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import kaldiio
import numpy as np
import pytest
from pytest import approx

from kjuicer import Word, read_lattices, write_lattices
from kjuicer.fst.files import read_fst
from kjuicer.graph.phones import unmarked
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.interop.htk.label_writer import MLF_HEADER, mlf_entry
from kjuicer.interop.htk.labels import read_mlf
from kjuicer.interop.juicer.lattice_formats import word_fst
from kjuicer.interop.juicer.model_names import ModelNames
from kjuicer.io.symbols import SymbolTable
from tests.conftest import require
from tests.fst import paths as fst_paths
from tests.lattice.examples import all_paths, random_lattice

DIRS = ("exp/tri1/graph", "exp/tri1/d")
AT_12 = ("--lmwt", "12")
COUNT = int(os.environ.get("OPENFST_LATTICES", "20"))  # Of 130.


@pytest.fixture
def lattices(request):
    """exp/tri1/d has the lattices that Kaldi made, or the tiny recipe's if a test asks for it."""
    is_tiny = "tiny" in request.fixturenames
    request.getfixturevalue("tiny" if is_tiny else "recipe")
    files = Path("exp/tri1/decode_test" if is_tiny else "expected/tri1/decode").glob("lat.*.gz")
    found = {key: lattice for file in files for key, lattice in read_lattices(file)}
    Path(DIRS[1]).mkdir()
    write_lattices(Path(DIRS[1], "lat.1.gz"), found)
    return found


def keep(lattices, count):
    kept = dict(itertools.islice(lattices.items(), count))
    write_lattices(Path(DIRS[1], "lat.1.gz"), kept)
    return kept


def rows(text):
    return [line.split() for line in text.splitlines()]


def exported(cli, *flags):
    return rows(cli("export-paths", *flags, *DIRS).out)


def test_words_and_phones_have_kaldis_times(cli, lattices):
    assert exported(cli, *AT_12) == rows(Path("expected/tri1/decode/best.txt").read_text())
    words = exported(cli, *AT_12, "--format=ctm", "--scores=none")
    assert words == rows(Path("expected/tri1/best.ctm").read_text())
    phones = exported(cli, *AT_12, "--format=ctm", "--level=phone")
    kaldis = rows(Path("expected/tri1/best.phones.ctm").read_text())
    assert [row[:5] for row in phones] == [[*row[:4], unmarked(row[4])] for row in kaldis]
    confidences = np.array([float(row[5]) for row in phones])
    assert 0 < confidences.min() < 0.6 < np.median(confidences) <= confidences.max() <= 1


def test_confidences_are_kaldis_where_its_words_are_the_best_path(cli, lattices):
    ours, kaldis = (
        {key: list(group) for key, group in itertools.groupby(table, lambda row: row[0])}
        for table in (
            exported(cli, *AT_12, "--format=ctm"),
            rows(Path("expected/tri1/mbr.ctm").read_text()),
        )
    )
    spelled = [{k: without_homophones(r[4] for r in x[k]) for k in x} for x in (ours, kaldis)]
    same = [key for key in ours if spelled[0][key] == spelled[1][key]]
    assert len(same) > 110
    found, expected = (np.array([float(r[5]) for k in same for r in x[k]]) for x in (ours, kaldis))
    # Kaldi's came from word-aligned lattices, and the estimate depends a little on their shape.
    assert np.mean(np.abs(found - expected) < 0.01) > 0.99


def test_sclite_scores_the_ctm_as_kaldi_does(cli, lattices):
    require(shutil.which("sctk"), "needs NIST's sctk")
    cli("export-paths", *AT_12, "--format=ctm", *DIRS, "hyp.ctm")
    references = rows(Path("data/test/text").read_text())
    Path("ref.stm").write_text("".join(f"{k} 1 all 0 99 {' '.join(w)}\n" for k, *w in references))
    command = "sctk sclite -r ref.stm stm -h hyp.ctm ctm -o rsum stdout"
    report = subprocess.run(command.split(), check=True, capture_output=True, text=True).stdout
    total = next(row for row in rows(report.replace("|", " ")) if row[:1] == ["Sum"])
    kaldis = cli("compute-wer", "ark:data/test/text", "ark:expected/tri1/decode/best.txt").out
    assert [total[7], "/", total[2] + ","] == kaldis.split()[3:6]


def test_the_mlf_has_the_models_of_each_word(cli, lattices):
    kept = keep(lattices, 20)
    cli("export-paths", *AT_12, "--format=mlf", "--level=model", *DIRS, "out.mlf")
    model, phones = (
        TransitionModel.load("exp/tri1/final.mdl"),
        SymbolTable.read("exp/tri1/phones.txt"),
    )
    names, kaldis = ModelNames(model, phones), rows(Path("expected/tri1/best.ctm").read_text())
    for (key, lattice), entry in zip(kept.items(), read_mlf("out.mlf"), strict=True):
        assert entry.pattern == f"*/{key}.rec"
        starts = [(f"{label.start:.3f}", *label.higher) for label in entry.labels if label.higher]
        assert starts == [(row[2], row[4]) for row in kaldis if row[0] == key]
        ids = lattice.best_path(1 / 12).alignment
        for label in entry.labels:
            frames = ids[round(label.start * 100) : round(label.end * 100)]
            assert set(model.tuple_index[frames]) <= set(names.row(label.name)[1:])
        assert entry.labels[-1].end == approx(len(ids) / 100)


def test_awkward_names_survive_an_mlf(tmp_path):
    names = ["'EM", '"QUOTE', "A\\B", "42", ".", "///", "NAÏVE", "-1.5"]
    labels = [Word(name, n / 100, (n + 1) / 100, -1.5) for n, name in enumerate(names)]
    (tmp_path / "a").write_text(MLF_HEADER + mlf_entry("a", labels, {}))
    assert [Word(*label[:4]) for label in read_mlf(tmp_path / "a")[0].labels] == labels


def test_acoustic_scores_are_the_sums_of_kaldis_likelihoods(cli, lattices):
    flags = ("--format=ctm", "--scores=acoustic", *AT_12)
    assert "--determinize-lattice false" in cli("export-paths", *flags, *DIRS, status=1).err
    table = "expected/tri1/loglikes.ark"
    search = ("--determinize-lattice=false", "--acoustic-scale=0.083333", "--lattice-beam=3")
    files = ("exp/tri1/final.mdl", "exp/tri1/graph/HCLG.fst", f"ark:{table}")
    cli("latgen-faster-mapped", *search, *files, f"ark:{DIRS[1]}/lat.1.gz")
    likes, pdfs = dict(kaldiio.load_ark(table)), TransitionModel.load(files[0]).pdf
    paths = {k: x.best_path(1 / 12) for k, x in read_lattices(Path(DIRS[1], "lat.1.gz"))}
    for level in ("word", "phone"):
        found = exported(cli, *flags, "--level", level)
        assert {row[0] for row in found} == set(likes)
        for key, _, start, length, _, score in found:
            frames = np.arange(round(float(length) * 100)) + round(float(start) * 100)
            expected = likes[key][frames, pdfs[paths[key].alignment[frames]]].sum(dtype=float)
            assert float(score) == approx(expected, abs=0.01)
    assert all(0 < float(row[5]) <= 1 for row in exported(cli, "--format=ctm"))
    cli("export-lattices", "--format=slf", *DIRS, "slf")
    assert len(list(Path("slf").iterdir())) == len(likes)


def test_the_weights_default_to_those_that_scoring_chose(tiny, cli, lattices):
    keep(lattices, 40)
    cli("score", "--min-lmwt=16", "--word-ins-penalty=4.0", "data/test", *DIRS)
    weight = int(Path(DIRS[1], "scoring_kaldi/wer_details/lmwt").read_text())
    chosen = rows(Path(DIRS[1], f"scoring_kaldi/penalty_4.0/{weight}.txt").read_text())
    assert exported(cli) == chosen != exported(cli, "--lmwt", weight)


def shortest_path(file):
    """By OpenFst alone: the inputs, the outputs and the cost."""
    tables = f"--isymbols={file.parent}/insyms --osymbols={file.parent}/outsyms"
    pipe = f"fstcompile {tables} {file} | fstshortestpath | fstprint {tables}"
    command = ["bash", "-o", "pipefail", "-c", pipe]
    lines = rows(subprocess.run(command, check=True, capture_output=True, text=True).stdout)
    *arcs, final = sorted(lines, key=lambda row: -int(row[0]))  # It numbers states from the end.
    cost = sum(float(weight) for weight in [*final[1:], *(w for arc in arcs for w in arc[4:])])
    return *([arc[side] for arc in arcs if arc[side] != "<eps>"] for side in (2, 3)), cost


def without_homophones(words):
    return ["O" if word == "OH" else word for word in words]


@pytest.mark.parametrize(("level", "count", "penalty"), [("word", COUNT, 0), ("phone", 8, 1.5)])
def test_openfsts_shortest_path_is_the_best_path(cli, lattices, level, count, penalty):
    require(shutil.which("fstcompile"), "needs OpenFst's programs")
    kept, flags = keep(lattices, count), (*AT_12, "--word-ins-penalty", penalty)
    cli("export-lattices", *flags, "--level", level, *DIRS, "fsm")
    words = {key: rest for key, *rest in exported(cli, *flags)}
    units = {key: rest for key, *rest in exported(cli, *flags, "--level", level)}
    assert len(kept) == count
    for key, lattice in kept.items():
        inputs, outputs, cost = shortest_path(Path(f"fsm/{key}.fsm"))
        assert without_homophones(outputs) == without_homophones(words[key])  # They tie.
        assert without_homophones(map(unmarked, inputs)) == without_homophones(units[key])
        assert cost == approx(lattice.add_penalty(penalty).best_path(1 / 12).cost(1 / 12), abs=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_an_fsm_has_every_path_of_its_lattice(seed):
    lattice = random_lattice(seed)
    found = sorted((words, cost) for _, words, cost in fst_paths.all_paths(word_fst(lattice, 0.3)))
    expected = sorted((tuple(path.words), path.cost(0.3)) for path in all_paths(lattice))
    assert [words for words, _ in found] == [words for words, _ in expected]
    assert [cost for _, cost in found] == approx([cost for _, cost in expected], abs=1e-4)


def best_of_slf(path):
    """As HTK scores a lattice: the total, and each word with its times."""
    lines = [dict(f.split("=", 1) for f in shlex.split(x)) for x in path.read_text().splitlines()]
    head = {k: v for line in lines if not {"I", "J"} & set(line) for k, v in line.items()}
    times = {line["I"]: line.get("t") for line in lines if "I" in line}
    links = [line for line in lines if "J" in line]
    assert (int(head["N"]), int(head["L"])) == (len(times), len(links))
    (start,), (end,) = (set(times) - {link[side] for link in links} for side in "ES")
    best = {start: (0.0, [])}
    for link in sorted(links, key=lambda link: int(link["S"])):
        score, words = best[link["S"]]
        score += float(link["a"]) + float(head["lmscale"]) * float(link["l"])
        if link["W"] != "!NULL":
            score += float(head["wdpenalty"])
            words = [*words, (link["W"], times[link["S"]], times[link["E"]])]
        if score > best.get(link["E"], (-math.inf,))[0]:
            best[link["E"]] = score, words
    return best[end]


def test_the_best_path_of_an_slf_is_ours_with_its_times(tiny, cli, lattices):
    kept, flags = keep(lattices, 12), (*AT_12, "--word-ins-penalty=0.5")
    cli("export-lattices", "--format=slf", *flags, *DIRS, "slf")
    ctm = exported(cli, "--format=ctm", *flags)
    for key, lattice in kept.items():
        score, found = best_of_slf(Path(f"slf/{key}.lat"))
        ours = [row for row in ctm if row[0] == key]
        assert without_homophones(w for w, _, _ in found) == without_homophones(r[4] for r in ours)
        assert [x[1:] for x in found] == [(r[2], f"{float(r[2]) + float(r[3]):.3f}") for r in ours]
        assert -score / 12 == approx(
            lattice.add_penalty(0.5).best_path(1 / 12).cost(1 / 12), abs=0.01
        )
    Path(DIRS[0], "phones/word_boundary.int").unlink()
    assert "no times" in cli("export-lattices", "--format=slf", *flags, *DIRS, "slf").err
    assert best_of_slf(Path(f"slf/{key}.lat"))[0] == approx(score, abs=0.1)


def test_a_chain_models_frames_are_longer(cli, tiny):
    Path("exp/chain/d").mkdir()
    file = min(Path("exp/chain/decode_test").glob("lat.*.gz"))
    key, lattice = next(read_lattices(file))
    write_lattices(Path("exp/chain/d/lat.1.gz"), {key: lattice})
    out = cli("export-paths", "--format=ctm", "--level=model", "exp/chain/graph", "exp/chain/d").out
    _, _, start, length, name, _ = rows(out)[-1]
    assert float(start) + float(length) == approx(0.03 * lattice.num_frames)
    assert ":" in name


def test_a_failure_leaves_no_files(tiny, cli, lattices):
    first, second = keep(lattices, 2).values()
    write_lattices(Path(DIRS[1], "lat.1.gz"), {"../outside": first, "inside": second})
    assert "../outside: its name cannot" in cli("export-lattices", *DIRS, "fsm").err
    assert sorted(map(str, Path().glob("**/*side.fsm"))) == ["fsm/inside.fsm"]
    assert read_fst("fsm/inside.fsm", *[SymbolTable.read("fsm/insyms")] * 2).num_arcs > 0
    Path(DIRS[1], "lat.2.gz").write_text("broken lattice")
    cli("export-lattices", *DIRS, "none", status=1)
    cli("export-paths", *DIRS, "none/text", status=1)
    assert list(Path("none").iterdir()) == []
