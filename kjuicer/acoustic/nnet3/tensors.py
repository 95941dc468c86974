"""Running a plan on torch tensors, of the shape [..., times, dim]."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import groupby

import torch
from torch import Tensor

from kjuicer.acoustic.nnet3.plan import FEATURES, Plan, Source


def run_plan(
    plan: Plan,
    layers: Mapping[str, Callable[..., Tensor]],
    features: Tensor,
    ivector: Tensor | None,
    kept: Sequence[Tensor] = (),
) -> list[Tensor]:
    """The output, and then the rows to keep. `ivector` is [..., 1, dim]."""
    slots = [features, ivector, *kept]
    for step in plan.steps:
        inputs = [_value(source, slots) for source in step.sources]
        slots.append(inputs[0] if step.component is None else layers[step.component](*inputs))
        for slot in step.spent:
            slots[slot] = None
    return [_value(result, slots) for result in plan.results]


def _value(source: Source, slots: list) -> Tensor:
    if source.function == "Rows":
        runs = groupby(source.places, operator.itemgetter(0))
        pieces = [slots[slot][..., _index([row for _, row in run]), :] for slot, run in runs]
        return pieces[0] if len(pieces) == 1 else torch.cat(pieces, -2)
    if source.function == "Const":
        like = slots[FEATURES]
        return like.new_full((*like.shape[:-2], source.height, source.dim), source.value)
    parts = [_value(part, slots) for part in source.parts]
    if source.function == "Scale":
        return parts[0] * source.value
    if source.function == "Columns":
        return parts[0][..., source.start : source.start + source.dim]
    if source.function == "Scatter":
        result = parts[0].new_zeros((*parts[0].shape[:-2], source.height, source.dim))
        result[..., _index(source.rows), :] = parts[0]
        return result
    return torch.cat(parts, -1) if source.function == "Append" else reduce(operator.add, parts)


def _index(rows: Sequence[int]) -> slice | list[int]:
    """A slice if the rows are evenly spaced, since that copies nothing."""
    step = rows[1] - rows[0] if len(rows) > 1 else 1
    if step > 0 and list(rows) == list(range(rows[0], rows[-1] + 1, step)):
        return slice(rows[0], rows[-1] + 1, step)
    return list(rows)
