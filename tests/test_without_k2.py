"""The main environment has no k2. tests/k2 has the tests that need it."""

import importlib.util

import pytest

from kjuicer import Fst, KjuicerError
from kjuicer.k2.convert import fst_to_k2
from tests.conftest import require


@pytest.fixture(autouse=True)
def no_k2():
    require(importlib.util.find_spec("k2") is None, "needs an environment without k2")


@pytest.mark.parametrize(
    "command", ["decode exp/tri1/graph data/test exp/tri1/new", "mkgraph data/lang exp/tri1 new"]
)
def test_the_engine_says_how_to_get_k2_before_any_work(tiny, cli, command):
    name, *paths = command.split()
    message = cli(name, "--engine", "k2", *paths, status=1).err
    assert "k2 is not installed; install the k2 wheel that was built for torch" in message
    assert not (tiny / paths[-1]).exists()


def test_a_conversion_says_how_to_get_k2():
    with pytest.raises(KjuicerError, match="k2 is not installed"):
        fst_to_k2(Fst.from_arcs([], {0: 0}))


def test_an_option_of_k2_is_not_ignored(tiny, cli):
    paths = ("exp/tri1/graph", "data/test", "exp/tri1/new")
    assert "needs --engine k2" in cli("decode", "--batch-frames", 9, *paths, status=1).err
