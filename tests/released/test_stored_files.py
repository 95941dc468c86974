"""What a release stored still opens, and what it wrote for other programs keeps its fields."""

import json
from pathlib import Path

import pytest

from kjuicer import read_lattices
from kjuicer.hmm.tree import Tree
from kjuicer.io.symbols import SymbolTable
from kjuicer.methods.junction_tree.design import read_design


def assert_heard(cli, graph, decode_dir):
    assert cli("export-paths", graph, decode_dir).out == Path("data/text").read_text()


def assert_contains(new, old):
    """JSON may gain fields."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_contains(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_contains(*pair)
    else:
        assert new == (pytest.approx(old, abs=2e-3) if isinstance(old, float) else old)


def json_lines(name):
    return [json.loads(line) for line in Path(name).read_text().splitlines()]


def costs(folder):
    best = (x.best_path() for f in sorted(Path(folder).glob("lat.*")) for _, x in read_lattices(f))
    return [cost for path in best for cost in (path.graph_cost, path.acoustic_cost)]


def test_a_compiled_lm_and_a_dynamic_graph(stored, cli):
    for lm in ("lm.bin", "lm.arpa"):
        cli("decode", "--skip-scoring", "--lm", lm, "dynamic", "data", f"mono/{lm}")
    assert_heard(cli, "dynamic", "mono/lm.bin")
    assert costs("mono/lm.bin") == pytest.approx(costs("mono/lm.arpa"), abs=1e-3)


def test_a_dynamic_graph_takes_new_words(stored):
    from kjuicer import Recognizer

    graph = Recognizer("mono", "dynamic", lm="lm.bin").graph.with_words({"ABC": "a b c"})
    assert graph.word(max(SymbolTable.read("dynamic/words.txt").symbols) + 1) == "ABC"


def test_a_buried_markov_model(stored, cli):
    cli("decode", "--nj=1", "--skip-scoring", "graph", "data", "bmm/again")
    assert costs("bmm/again") == pytest.approx(costs("bmm/decode"), abs=0.05)
    assert costs("bmm/again") != pytest.approx(costs("mono/decode"), abs=0.05)


def test_a_factored_model(stored, cli):
    (factor,) = read_design(Path("factored"))
    assert (factor.attributes, factor.groups) == (("gender",), (("f",), ("m",)))
    cli("rescore-factored", "--skip-scoring", "factored", "graph", "data", "mono/decode", "mono/f")
    assert_heard(cli, "graph", "mono/f")


def test_context_free_phones_in_a_tree(stored):
    phones = SymbolTable.read("htk/model/lang/phones.txt")
    free = Tree.load("htk/model/tree").context_free
    assert {phones.symbol(phone).split("_")[0] for phone in free} == {"sp"}


def test_a_transcript(stored, cli):
    cli("transcribe", "--format=json", "--output=again.json", "mono", "graph", "data")
    released = json_lines("transcript.json")
    assert len(released) == 12
    assert_contains(json_lines("again.json"), released)


def test_hits(stored, cli):
    cli(*stored("hits")[:-1], "again")
    released = json_lines("hits/hits.jsonl")
    assert len(released) > 1
    assert_contains(json_lines("again/hits.jsonl"), released)
    cli("score-spots", "data", "hits")
