"""The formats that 0.1.0 lacked still open."""

import json
from pathlib import Path

import pytest

from kjuicer.features.kinds import recorded_parameter_kind
from kjuicer.graph.optional_words import read_optional_words
from kjuicer.io.symbols import SymbolTable
from local.record_release import movable_cache
from tests.released.conftest import RECIPES, of_releases
from tests.released.test_stored_files import assert_contains, assert_heard, json_lines

pytestmark = of_releases(RECIPES[1:])


def test_a_calibration_of_hits(stored, cli):
    cli(*stored("calibrated")[:-1], "again")
    released = json_lines("calibrated/hits.jsonl")
    assert released and released != json_lines("hits/hits.jsonl")
    assert_contains(json_lines("again/hits.jsonl"), released)


def test_the_evidence_of_hits(stored, cli):
    cli("calibrate-spots", "data", "all_hits", "again.json")
    again, released = (json.loads(Path(n).read_text()) for n in ("again.json", "calibration.json"))
    assert_contains(again, released)


def test_what_an_htk_model_adds(stored):
    model = Path("htk/mfcc_model")
    pause = SymbolTable.read(model / "lang/words.txt").id("PAUSE")
    assert recorded_parameter_kind(model) == "MFCC"
    assert read_optional_words(model / "lang") == {pause: pytest.approx(0.5)}


def test_the_list_of_textgrids_tells_edited_from_written(stored, cli):
    grids = Path("aligned/textgrids")
    (grids / "ann-0.TextGrid").write_text("corrected")
    cli("align", "--nj=1", "data", "lang", "mono", "aligned")
    assert [path.name for path in grids.glob("*.TextGrid")] == ["ann-0.TextGrid"]


def test_a_linked_recipe_is_unlinked(stored, cli):
    cli("link-recipe", "--undo", "kaldi_recipe")
    recipe = Path("kaldi_recipe")
    found = {str(p.relative_to(recipe)): p.read_text() for p in recipe.rglob("*") if p.is_file()}
    names = ("path.sh", "steps/decode.sh", "utils/parse_options.sh")
    assert found == {name: f"# The user's {name}\n" for name in names}


def test_an_entry_of_the_cache_is_used_or_made_again(stored, cli):
    assert list(Path("cache").glob("graph-*.arrays"))
    with movable_cache():
        cli("decode", "--nj=1", "--skip-scoring", "graph", "data", "mono/again")
    assert_heard(cli, "graph", "mono/again")
