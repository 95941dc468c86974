"""What a look-ahead graph tells of its lost lexicon and tree, against the two themselves."""

import shutil

import numpy as np
import pytest

from kjuicer.graph.lang import Lang
from kjuicer.graph.phonetics import Phonetics
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.lattice.word_times import read_align_lexicon
from tests.graph.lookahead_dirs import LANGS, write_lookahead


@pytest.mark.parametrize("name", LANGS)
def test_the_pronunciations_and_their_hmms_are_recovered(an4, tmp_path, name):
    """AN4 has words that sound alike, such as TO and TWO, and words that begin others."""
    lang, model = Lang(an4 / "data" / LANGS[name]), an4 / "exp" / name
    transitions = TransitionModel.load(model / "final.mdl")
    graph = write_lookahead(an4, name, tmp_path / "graph")
    (graph / "phones.txt").unlink()
    own = Phonetics(tmp_path, graph, transitions)
    wanted = read_align_lexicon(lang.directory / "phones/align_lexicon.int")
    assert own.silence == wanted.pop(0)[0][0]
    assert {w: set(ways) for w, ways in own.pronunciations.items()} == {
        w: set(ways) for w, ways in wanted.items()
    }

    true = Tying(Tree.load(model / "tree"), transitions)
    phones = np.array([p for ways in wanted.values() for way in ways for p in way])
    triples = np.column_stack([phones[:-2], phones[1:-1], phones[2:]])
    first = 1 - true.tree.central_position
    found = own.tying.hmms(triples[:, : own.tying.tree.context_width])
    assert np.array_equal(found, true.hmms(triples[:, first : first + true.tree.context_width]))

    shutil.copyfile(lang.directory / "phones.txt", graph / "phones.txt")
    named = Phonetics(tmp_path, graph, transitions).phones
    for phone in set(phones.tolist()):
        assert own.phones.symbol(phone)[-2:] == named.symbol(phone)[-2:]
