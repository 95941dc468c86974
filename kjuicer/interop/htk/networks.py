"""Word networks in the Standard Lattice Format (SLF), as HParse and HBuild write them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.editing import ArcList, with_field
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect, determinize, merge_epsilons, minimize
from kjuicer.graph.grammars import mark_epsilons
from kjuicer.graph.lang import Lang
from kjuicer.graph.optional_words import read_optional_words, with_skips
from kjuicer.interop.htk.text import SENTENCE_MARKS, named_fields
from kjuicer.io.streams import Source, describe
from kjuicer.io.text import Line, read_lines
from kjuicer.lm.ngrams import MARKS
from kjuicer.lm.vocabulary import word_ids

NULL = "!NULL"
_MAX_SIZE = 10_000_000  # Of nodes and links, with each use of a sub-network spelled out.
_START = re.compile(rb"(\xef\xbb\xbf)?(#.*\n|\s)*(VERSION|V|UTTERANCE|SUBLAT|N|NODES)=")
_SHORT_NAMES = {"NODES": "N", "LINKS": "L", "WORD": "W", "START": "S", "END": "E", "language": "l"}

_Fields = dict[str, Line]


class _Link(NamedTuple):
    source: int
    target: int
    word: str  # That of its target, if words are on the nodes.
    cost: float


@dataclass
class _Network:
    """Words are on the links, and there are no sub-networks left."""

    size: int
    start: int = 0
    end: int = 0
    links: list[_Link] = field(default_factory=list)

    def add_node(self) -> int:
        self.size += 1
        return self.size - 1


def is_network(head: bytes) -> bool:
    return _START.match(head) is not None


def read_network(name: Source, lang: Lang) -> Fst:
    """The network as G. Of a link's scores, only the language model's counts."""
    file, words = describe(name), lang.words
    network = _read_levels(name)
    silent = {NULL, *MARKS, *(mark for mark in SENTENCE_MARKS if mark not in words)}
    spoken = list(dict.fromkeys(link.word for link in network.links if link.word not in silent))
    ids = dict(zip(spoken, word_ids(spoken, words, file).tolist(), strict=True))
    arcs = ArcList(network.size)
    if links := [link for link in network.links if ids.get(link.word, 0) >= 0]:
        sources, targets, names, costs = zip(*links, strict=True)
        labels = [ids.get(word, 0) for word in names]
        arcs.add(sources, targets, labels, labels, costs)
    grammar = connect(arcs.fst({network.end: 0.0}, network.start))
    if grammar.start < 0:
        raise KjuicerError(f"{file}: no path from start to end has only words of {words.name}")
    grammar = with_skips(grammar, read_optional_words(lang.directory))
    with located(file):
        return _deterministic(grammar, max(words.symbols) + 1)


def _deterministic(grammar: Fst, spare_label: int) -> Fst:
    """Of a sentence's paths, the best counts, as in HTK; mkgraph would add them up.

    Arcs with no word stay, under a spare label meanwhile: without them, a back-off bigram would
    need an arc for every pair of words.
    """
    marked = mark_epsilons(merge_epsilons(grammar), spare_label)
    grammar = minimize(determinize(marked, use_log=False))
    labels = grammar.arcs["ilabel"]
    return with_field(grammar, "ilabel", np.where(labels == spare_label, 0, labels))


def _read_levels(name: Source) -> _Network:
    """Sub-networks come first, each with a SUBLAT name and a closing full stop."""
    lines = (line for line in read_lines(name) if not line.text.startswith("#"))
    parts: dict[str, _Network] = {}
    while True:
        level = _Level(lines)
        if not {"N", "L"} <= level.header.keys():
            raise KjuicerError(
                f"{describe(name)}: expected a network's numbers of nodes and links, as in N=4 L=5"
            )
        network = level.network(parts)
        if "SUBLAT" not in level.header:
            if (extra := next(lines, None)) is not None:
                raise extra.error("a second network begins here; keep one in a file")
            return network
        parts[level.header["SUBLAT"].text] = network


class _Level:
    """The lines of one network or sub-network."""

    def __init__(self, lines: Iterator[Line]) -> None:
        self.header: _Fields = {}
        self.nodes: dict[int, _Fields] = {}
        self.links: dict[int, _Fields] = {}
        for line in lines:
            if line.text == ".":
                break
            own = {_SHORT_NAMES.get(key, key): value for key, value in named_fields(line)}
            first = next(iter(own))
            if first in ("I", "J"):
                table = self.nodes if first == "I" else self.links
                if table.setdefault(line.to_int(own[first].text), own) is not own:
                    raise line.error(f"{first}={own[first].text} is defined twice")
            else:
                self.header |= own

    def _count(self, key: str, found: dict[int, _Fields], what: str) -> int:
        line = self.header[key]
        count = line.to_int(line.text)
        may_omit = key == "N" and not found and 0 < count <= len(self.links) + 1
        if not may_omit and (len(found) != count or sorted(found) != list(range(count))):
            raise line.error(
                f"expected {count} {what}, numbered from 0, and found {len(found)}; "
                "is the file truncated?"
            )
        return count

    def network(self, parts: dict[str, _Network]) -> _Network:
        size = self._count("N", self.nodes, "nodes")
        self._count("L", self.links, "links")
        network = _Network(size)
        # A node that stands for a sub-network is left from the end of its copy.
        exits = {
            node: _splice(network, node, own["L"], parts)
            for node, own in self.nodes.items()
            if "L" in own
        }
        pairs = [(_node(own, "S", size), _node(own, "E", size)) for own in self.links.values()]
        for (source, target), own in zip(pairs, self.links.values(), strict=True):
            word = own["W"].text if "W" in own else self._word(target)
            network.links.append(_Link(exits.get(source, source), target, word, self._cost(own)))
        first = self._only(set(range(size)) - {target for _, target in pairs}, "into")
        last = self._only(set(range(size)) - {source for source, _ in pairs}, "out of")
        network.start, network.end = network.add_node(), exits.get(last, last)
        network.links.append(_Link(network.start, first, self._word(first), 0.0))
        return network

    def _word(self, node: int) -> str:
        own = self.nodes.get(node, {})
        return own["W"].text if "W" in own else NULL

    def _only(self, nodes: set[int], direction: str) -> int:
        if len(nodes) != 1:
            raise self.header["N"].error(
                f"just one node must have no link {direction} it, but {len(nodes)} have none"
            )
        return nodes.pop()

    def _cost(self, link: _Fields) -> float:
        """Scores are logarithms to the header's base, or with base=0, probabilities."""
        if (line := link.get("l")) is None:
            return 0.0
        score, stated = line.to_float(line.text), self.header.get("base")
        base = stated.to_float(stated.text) if stated else 1  # To HTK, 1 means e.
        try:
            cost = -math.log(score) if base == 0 else -score * (math.log(base) or 1)
        except ValueError:
            cost = math.nan
        if not abs(cost) < 1e30:
            raise line.error(f"l={line.text[:40]} is not the score of a probability above 0")
        return cost


def _node(link: _Fields, key: str, size: int) -> int:
    if key not in link:
        raise link["J"].error("a link needs its nodes, as S= and E=")
    if not 0 <= (node := link[key].to_int(link[key].text)) < size:
        raise link[key].error(f"there is no node {node}")
    return node


def _splice(network: _Network, node: int, name: Line, parts: dict[str, _Network]) -> int:
    """Put a copy of the named sub-network after `node`, and return where it ends."""
    if (part := parts.get(name.text)) is None:
        raise name.error(f"the sub-network '{name.text}' must be defined before its use")
    shift = network.size
    network.size += part.size
    if network.size + len(network.links) + len(part.links) > _MAX_SIZE:
        raise name.error(f"spelled out, the network has over {_MAX_SIZE} nodes and links")
    network.links.append(_Link(node, part.start + shift, NULL, 0.0))
    network.links += [_Link(a + shift, b + shift, word, cost) for a, b, word, cost in part.links]
    return part.end + shift
