from xml.etree import ElementTree

import pytest

from kjuicer import read_lattices
from tests.lattice.examples import lattice_of, random_lattice


def elements(svg, name):
    return ElementTree.fromstring(svg).findall(f".//{{*}}g/{{*}}{name}")


@pytest.mark.parametrize("seed", range(30))
def test_each_arc_and_state_is_drawn_in_a_place_of_its_own(seed):
    lattice = random_lattice(seed)
    posteriors, svg = lattice.arc_posteriors(), lattice.draw()
    shown = (posteriors > 0) & (lattice.arcs["dst"] >= 0)
    arcs = zip(lattice.arcs["word"][shown], posteriors[shown], strict=True)
    labels = elements(svg, "text")
    assert sorted(label.text for label in labels) == sorted(f"{w or 'ε'} {p:.2f}" for w, p in arcs)
    assert len({(label.get("x"), label.get("y")) for label in labels}) == len(labels)
    centers = {(circle.get("cx"), circle.get("cy")) for circle in elements(svg, "circle")}
    assert len(centers) == len(set(lattice.arcs["src"][posteriors > 0]))


def test_a_large_lattice_shows_its_best_arcs(an4):
    _, lattice = next(read_lattices(an4 / "expected/tri1/decode/lat.1.gz"))
    words = an4 / "data/lang/words.txt"
    best = [
        label.text.split()[0] for label in elements(lattice.draw(words, 1 / 12, max_arcs=1), "text")
    ]
    assert " ".join(reversed(best)) == "RUBOUT G N E N THREE NINE"
    assert 20 < len(elements(lattice.draw(words, 1 / 12, max_arcs=30), "text")) <= 30


def test_words_stay_text():
    lattice = lattice_of([(0, 1, 1, 0, 0, []), (1, -1, 0, 0, 0, [])])
    svg = lattice.draw({1: '</text><script>&"語\x01'})
    assert elements(svg, "text")[0].text == '</text><script>&"語\ufffd 1.00'


def test_a_notebook_can_show_any_lattice():
    lattice = random_lattice(0)
    assert elements(lattice._repr_svg_(), "path")
    assert elements(lattice.draw()._repr_svg_(), "path")
    assert len(elements(lattice_of([(0, -1, 0, 0, 0, [])])._repr_svg_(), "circle")) == 2
    assert "no complete path" in lattice_of([(0, 1, 1, 0, 0, [])])._repr_svg_()
