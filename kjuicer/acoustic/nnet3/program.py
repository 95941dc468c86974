"""A plan as a program of the core, which computes a block of frames in one call.

Every descriptor is linear, so what a step reads is a sum of *terms*: blocks of earlier slots, each
scaled and put in its place. A source that is one plain term is read where it lies. Any other gets
a step of its own, which adds its terms up.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from kjuicer import _core
from kjuicer.acoustic.nnet3.nodes import NodeGraph
from kjuicer.acoustic.nnet3.plan import Place, Plan, Source


class _View(NamedTuple):
    places: Sequence[Place]
    first: int  # Column.
    width: int


class _Term(NamedTuple):
    """`scale` times `view`, added to `rows` from `column` on. With no places, it is a constant."""

    view: _View
    scale: float
    rows: Sequence[int]
    column: int


def compile_plan(plan: Plan, graph: NodeGraph, layers: Mapping[str, _core.Layer]) -> _core.Program:
    kept = [(len(times), graph.dims[name]) for name, times in plan.given]
    program = _core.Program(
        plan.input_times.tolist(), graph.dims["input"], graph.dims.get("ivector", 0), kept
    )
    slots = list(range(plan.first_step_slot))  # The program's slot for each of the plan's.
    shapes: dict[int, tuple[int, int]] = {}  # Of the slots that steps make.

    def terms(source: Source) -> list[_Term]:
        return list(_terms(source, slots, 1.0, range(source.height), 0))

    def add_sum(source: Source) -> int:
        return program.add_sum((source.height, source.dim), terms(source))

    def view(source: Source) -> _View:
        match terms(source):
            case [term] if term.scale == 1 and _shape(term.view) == (source.height, source.dim):
                return term.view
        return _View(_all_rows(add_sum(source), source.height), 0, source.dim)

    def whole_slot(source: Source) -> int:
        """One that a step has made, and that holds just this."""
        seen = view(source)
        slot = seen.places[0][0]
        if shapes.get(slot) == _shape(seen) and seen.places == _all_rows(slot, source.height):
            return slot
        return program.add_sum(_shape(seen), [_Term(seen, 1.0, range(source.height), 0)])

    for step in plan.steps:
        count = step.sources[0].height
        if step.component is None:
            slots.append(whole_slot(step.sources[0]))
            shapes[slots[-1]] = count, step.sources[0].dim
        else:
            layer = layers[step.component]
            slots.append(program.add_layer(layer, [view(source) for source in step.sources]))
            shapes[slots[-1]] = count, graph.dims[step.component]
    output, *to_keep = plan.results
    program.finish(whole_slot(output), [add_sum(source) for source in to_keep])
    return program


def _shape(view: _View) -> tuple[int, int]:
    return len(view.places), view.width


def _all_rows(slot: int, count: int) -> list[Place]:
    return [(slot, row) for row in range(count)]


def _terms(
    source: Source, slots: Sequence[int], scale: float, rows: Sequence[int], column: int
) -> Iterator[_Term]:
    """Those of `scale` times `source`, which is to go to `rows` from `column` on."""
    if source.function == "Rows":
        places = [(slots[slot], row) for slot, row in source.places]
        yield _Term(_View(places, 0, source.dim), scale, rows, column)
    elif source.function == "Const":
        yield _Term(_View([], 0, source.dim), scale * source.value, rows, column)
    elif source.function == "Columns":  # Only a node's rows are ever cut.
        (term,) = _terms(source.parts[0], slots, scale, rows, column)
        yield term._replace(view=_View(term.view.places, source.start, source.dim))
    elif source.function == "Scatter":
        yield from _terms(source.parts[0], slots, scale, [rows[i] for i in source.rows], column)
    elif source.function == "Scale":
        yield from _terms(source.parts[0], slots, scale * source.value, rows, column)
    else:
        for part in source.parts:
            yield from _terms(part, slots, scale, rows, column)
            if source.function == "Append":
                column += part.dim
