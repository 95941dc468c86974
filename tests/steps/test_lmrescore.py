import shutil
from pathlib import Path

import pytest

from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_keyed
from kjuicer.lattice.files import read_lattices

ACWT = 0.083333
SOURCE, TARGET = Path("exp/tri1/decode"), Path("exp/tri1/rescored")
LATTICES = Path("expected/tri1/decode/lat.1.gz")
OWN_LATTICES = Path("exp/tri1/decode_test/lat.1.gz")


@pytest.fixture
def rescore(request, cli):
    """It works on Kaldi's lattices, unless the test has asked for the tiny recipe."""
    is_tiny = "tiny" in request.fixturenames
    request.getfixturevalue("tiny" if is_tiny else "recipe")
    SOURCE.mkdir()
    shutil.copyfile(OWN_LATTICES if is_tiny else LATTICES, SOURCE / "lat.1.gz")

    def run(*options, old="data/lang", new="data/lang_tg", dirs=(SOURCE, TARGET), status=0):
        return cli("lmrescore", *options, old, new, "data/test", *dirs, status=status)

    return run


def assert_best_paths(lattices, expected, lang="data/lang_tg"):
    words = SymbolTable.read(f"{lang}/words.txt")
    texts, costs = (read_keyed(f"expected/tri1/{expected}/best.{x}") for x in ("txt", "graph_cost"))
    best = {key: lattice.best_path(ACWT) for key, lattice in read_lattices(Path(lattices))}
    assert {k: " ".join(map(words.symbol, path.words)) for k, path in best.items()} == {
        key: line.text for key, line in texts.items()
    }
    assert {key: path.graph_cost for key, path in best.items()} == pytest.approx(
        {key: float(line.text) for key, line in costs.items()}, abs=0.01
    )


def test_an4_has_kaldis_paths_costs_and_wer(rescore):
    assert "%WER 6.08 [ 47 / 773, 10 ins, 4 del, 33 sub ]" in rescore().out
    assert_best_paths(TARGET / "lat.1.gz", "rescore_tg")


@pytest.mark.parametrize("lm", ["data/lang_tg/G.fst", "data/train.3g.arpa"])
def test_other_forms_of_the_model_agree(rescore, lm):
    rescore("--skip-scoring", "--lm", lm)
    assert_best_paths(TARGET / "lat.1.gz", "rescore_tg")


def test_the_new_words_txt_may_differ(rescore):
    Path("other").mkdir()
    words = list(SymbolTable.read("data/lang/words.txt"))
    SymbolTable(["<eps>", "EXTRA", *words[:0:-1]]).write("other/words.txt")
    rescore("--skip-scoring", "--lm", "data/train.3g.arpa", new="other")
    assert_best_paths(TARGET / "lat.1.gz", "rescore_tg", "other")


@pytest.mark.parametrize(("mode", "exact"), [(1, "false"), (3, "true")])
def test_rescoring_back_restores_the_lattices(tiny, rescore, mode, exact):
    rescore("--skip-scoring", "--mode", mode)
    options = ("--skip-scoring", "--old-lm-exact", exact)
    rescore(*options, old="data/lang_tg", new="data/lang", dirs=(TARGET, "back"))
    before, between, back = (
        {key: lattice.best_path(ACWT).cost(ACWT) for key, lattice in read_lattices(d / "lat.1.gz")}
        for d in (SOURCE, TARGET, Path("back"))
    )
    assert back == pytest.approx(before, abs=0.01) != between


def test_the_programs_of_lmrescore_const_arpa_sh(recipe, cli):
    cli("lattice-lmrescore", "--lm-scale=-1.0", f"ark:{LATTICES}", "data/lang/G.fst", "ark:bare")
    cli("lattice-lmrescore-const-arpa", "ark:bare", "data/lang_tg/G.carpa", "ark:new")
    assert_best_paths("new", "rescore_tg")


def test_mistakes_are_named_and_the_input_survives(tiny, rescore):
    assert "replace the input" in rescore(dirs=(SOURCE, SOURCE / "."), status=1).err
    assert "no G.carpa or G.fst" in rescore(new="data/test", status=1).err
    Path("lower.arpa").write_text(Path("data/train.3g.arpa").read_text().lower())
    assert "letter case" in rescore("--lm", "lower.arpa", status=1).err
    assert (SOURCE / "lat.1.gz").read_bytes() == OWN_LATTICES.read_bytes()
    assert not list(TARGET.glob("lat.*"))
