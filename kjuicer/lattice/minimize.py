"""Minimizing a determinized lattice, as Kaldi's --minimize does.

Two states can be joined if the same words, frames and costs follow both. To make that show, each
state first hands back to the arcs that enter it what all its paths share: their first frames, and
the costs of the cheapest. States are then compared from the end to the start.
"""

from dataclasses import replace
from typing import Any, NamedTuple

from kjuicer.lattice.arcs import FINAL, ArcsT, Row, connected, from_rows, rows_by_state


class _Shared(NamedTuple):
    """What a state hands back, and the state that stands for it in the result."""

    state: int
    graph_cost: float = 0.0
    acoustic_cost: float = 0.0
    frames: tuple[int, ...] = ()


def minimized(lattice: ArcsT, acoustic_scale: float, delta: float) -> ArcsT:
    """The same paths in the fewest states. Scaled costs within `delta` count as equal."""
    lattice = connected(lattice)
    if lattice.start < 0:
        return lattice
    shared = {FINAL: _Shared(FINAL)}
    kept: dict[int, list[Row]] = {}
    lookalikes: dict[Any, list[int]] = {}  # The kept states whose arcs differ only in cost.
    for state, rows in reversed(list(enumerate(rows_by_state(lattice)))):
        rows = [_extended(row, shared[row.dst]) for row in rows]
        own = _Shared(state)
        if state != lattice.start:
            best = min(rows, key=lambda row: row.graph_cost + acoustic_scale * row.acoustic_cost)
            frames = _common_frames(rows)
            own = _Shared(state, best.graph_cost, best.acoustic_cost, frames)
        rows = sorted(_shortened(row, own) for row in rows)
        others = lookalikes.setdefault(tuple((r.dst, r.word, r.frames) for r in rows), [])
        equals = (other for other in others if _gap(rows, kept[other], acoustic_scale) <= delta)
        shared[state] = own._replace(state=next(equals, state))
        if shared[state].state == state:
            others.append(state)
            kept[state] = rows
    states = [kept.get(state, []) for state in range(lattice.num_states)]
    return connected(from_rows(replace(lattice, compact=True), states))


def _common_frames(rows: list[Row]) -> tuple[int, ...]:
    """Those that all arcs start with. In sorted order, the first and the last differ soonest."""
    first, last = min(row.frames for row in rows), max(row.frames for row in rows)
    differences = (n for n, (a, b) in enumerate(zip(first, last, strict=False)) if a != b)
    return first[: next(differences, len(first))]


def _extended(row: Row, after: _Shared) -> Row:
    return Row(
        after.state,
        row.word,
        row.graph_cost + after.graph_cost,
        row.acoustic_cost + after.acoustic_cost,
        row.frames + after.frames,
    )


def _shortened(row: Row, before: _Shared) -> Row:
    return row._replace(
        graph_cost=row.graph_cost - before.graph_cost,
        acoustic_cost=row.acoustic_cost - before.acoustic_cost,
        frames=row.frames[len(before.frames) :],
    )


def _gap(rows: list[Row], others: list[Row], acoustic_scale: float) -> float:
    return max(
        abs(a.graph_cost - b.graph_cost) + abs(acoustic_scale * (a.acoustic_cost - b.acoustic_cost))
        for a, b in zip(rows, others, strict=True)
    )
