"""A lattice as an SVG picture.

The best path is a straight line. Every other arc lies on a branch, which leaves a state that is
already drawn and takes the best way on until it meets another. Each branch has a lane to itself.
"""

import heapq
import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from html import escape

import numpy as np

from kjuicer import _core
from kjuicer.io.streams import Source
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.arcs import (
    FINAL,
    Arcs,
    arc_costs,
    connected,
    pack,
)
from kjuicer.lattice.posteriors import forward_backward

# In pixels.
_LANE, _BEND, _LETTER, _RADIUS, _MARGIN = 26, 36, 7.3, 5, 24
_BEST_COLOR, _OTHER_COLOR = "#b3401a", "#35618f"


class Drawing(str):
    """SVG text, which a notebook shows as a picture."""

    def _repr_svg_(self) -> str:
        return str(self)


def _branches(lattice: Arcs, acoustic_scale: float, max_arcs: int) -> list[list[int]]:
    """The arcs of the best path and of the cheapest branches."""
    arcs = lattice.arcs
    forward, backward = _core.forward_backward_costs(pack(lattice), 1.0, acoustic_scale)
    through = forward[arcs["src"]] + arc_costs(lattice, acoustic_scale)
    through += np.append(backward, 0.0)[arcs["dst"]]
    first = np.searchsorted(arcs["src"], np.arange(lattice.num_states + 1))
    branches: list[list[int]] = []
    waiting: list[tuple[float, int]] = []
    drawn, branch, state, size = {FINAL}, list[int](), lattice.start, 0
    while True:
        while state not in drawn:
            drawn.add(state)
            best, *others = sorted((through[a], a) for a in range(first[state], first[state + 1]))
            for other in others:
                heapq.heappush(waiting, other)
            branch.append(best[1])
            state = arcs["dst"][best[1]]
        size += int(np.sum(arcs["dst"][branch] != FINAL))
        if branches and size > max_arcs:
            return branches
        branches.append(branch)
        if not waiting:
            return branches
        branch = [heapq.heappop(waiting)[1]]
        state = arcs["dst"][branch[0]]


class _Layout:
    """The lane of each arc, and the column and lane of each state."""

    def __init__(self, lattice: Arcs, branches: list[list[int]]) -> None:
        self.ends = {a: lattice.arcs[a].tolist()[:2] for branch in branches for a in branch}
        self.column: dict[int, int] = defaultdict(int)
        for _, (src, dst) in sorted(self.ends.items()):
            self.column[dst] = max(self.column[dst], self.column[src] + 1)
        self.arc_lane: dict[int, int] = {}
        self.state_lane = {lattice.start: 0}
        self._taken: dict[int, set[int]] = defaultdict(set)
        for branch in branches:
            self._place(branch)

    def _place(self, branch: list[int]) -> None:
        origin, (last, goal) = self.ends[branch[0]][0], self.ends[branch[-1]]
        if self.ends[branch[0]][1] == FINAL:
            return
        end = self.column[last] + 1 if goal == FINAL else self.column[goal]
        columns = set(range(self.column[origin], end))
        home = self.state_lane[origin]
        lanes = (home + side * step for step in itertools.count() for side in (1, -1))
        lane = next(lane for lane in lanes if not self._taken[lane] & columns)
        self._taken[lane] |= columns
        for arc in branch:
            if (dst := self.ends[arc][1]) != FINAL:
                self.arc_lane[arc] = lane
                self.state_lane.setdefault(dst, lane)


def _text(word: str) -> str:
    """Markup that shows a word as it is. XML cannot hold control characters."""
    unfit = ("Cc", "Cs", "Cn")
    return escape("".join("\ufffd" if unicodedata.category(c) in unfit else c for c in word))


def _width(label: str) -> float:
    return _LETTER * sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in label)


def _speller(words: Source | Mapping[int, str] | None) -> Callable[[int], str]:
    if words is None:
        return str
    table = SymbolTable(words, "words") if isinstance(words, Mapping) else SymbolTable.read(words)
    return table.symbol


def _arc_markup(
    ends: Sequence[tuple[float, float]], y: float, label: str, tip: str, weight: float, color: str
) -> str:
    (x0, y0), (x1, y1) = ends
    out, back = x0 + _BEND / 2, x1 - _BEND / 2
    path = (
        f"M{x0:g} {y0:g}C{out:g} {y0:g} {out:g} {y:g} {x0 + _BEND:g} {y:g}"
        f"H{x1 - _BEND:g}C{back:g} {y:g} {back:g} {y1:g} {x1:g} {y1:g}"
    )
    return (
        f'<g><title>{tip}</title><path d="{path}" fill="none" stroke="{color}" '
        f'stroke-width="{1 + 3 * weight:.2f}" stroke-opacity="{0.4 + 0.6 * weight:.2f}"/>'
        f'<text x="{x0 + _BEND:g}" y="{y - 5:g}">{_text(label)}</text></g>'
    )


def _state_markup(state: int, x: float, y: float, is_final: bool) -> str:
    radii = [_RADIUS + 3] * is_final + [_RADIUS]
    rings = "".join(f'<circle cx="{x:g}" cy="{y:g}" r="{radius}"/>' for radius in radii)
    return f'<g fill="white" stroke="#222"><title>state {state}</title>{rings}</g>'


def _picture(parts: list[str], caption: str, width: float, height: float) -> Drawing:
    width = max(width, _width(caption) + 2 * _MARGIN)
    return Drawing(
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" '
        f'viewBox="0 0 {width:.0f} {height:.0f}" font-family="monospace" font-size="12">\n'
        '<rect width="100%" height="100%" fill="white"/>\n'
        f'<text x="{_MARGIN}" y="16" fill="#666">{caption}</text>\n'
        + "\n".join(parts)
        + "\n</svg>\n"
    )


def draw(
    lattice: Arcs, words: Source | Mapping[int, str] | None, acoustic_scale: float, max_arcs: int
) -> Drawing:
    spell, lattice = _speller(words), connected(lattice)
    if lattice.start < 0:
        return _picture([], "The lattice has no complete path.", 0, _MARGIN)
    posteriors, _ = forward_backward(lattice, acoustic_scale, 1.0)
    branches = _branches(lattice, acoustic_scale, max_arcs)
    layout = _Layout(lattice, branches)

    labels, widths = {}, np.zeros(layout.column[FINAL])
    for arc in layout.arc_lane:
        word, after = int(lattice.arcs["word"][arc]), layout.column[layout.ends[arc][0]] + 1
        labels[arc] = f"{spell(word) if word else 'ε'} {posteriors[arc]:.2f}"
        widths[after] = max(widths[after], round(_width(labels[arc])) + 2 * _BEND)
    xs, lanes = _MARGIN + np.cumsum(widths), [0, *layout.arc_lane.values()]
    ys = {lane: 2 * _MARGIN + (lane - min(lanes)) * _LANE for lane in lanes}
    points = {s: (xs[layout.column[s]], ys[lane]) for s, lane in layout.state_lane.items()}

    parts = []
    for arc, lane in reversed(layout.arc_lane.items()):
        src, dst, _, graph, acoustic, begin, end = lattice.arcs[arc].tolist()
        tip = f"graph cost {graph:.2f}, acoustic cost {acoustic:.2f}, {end - begin} frames"
        color = _BEST_COLOR if arc in branches[0] else _OTHER_COLOR
        ends = [points[src], points[dst]]
        parts.append(_arc_markup(ends, ys[lane], labels[arc], tip, posteriors[arc], color))
    finals = set(lattice.arcs["src"][lattice.arcs["dst"] == FINAL].tolist())
    parts += [_state_markup(state, x, y, state in finals) for state, (x, y) in points.items()]
    caption = (
        f"{len(labels)} of {len(lattice.arcs) - len(finals)} arcs, "
        f"with posteriors at acoustic scale {acoustic_scale:.3g}"
    )
    return _picture(parts, caption, xs[-1] + _MARGIN, max(ys.values()) + _MARGIN)
