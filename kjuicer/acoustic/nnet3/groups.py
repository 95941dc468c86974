"""The order in which a network's nodes can be computed, loops and all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from kjuicer.errors import KjuicerError

# For each node, the nodes that it reads, with the least and the most frames that they lie ahead.
Shifts = Mapping[str, Sequence[tuple[str, int, int]]]


@dataclass(frozen=True)
class Group:
    """One node, or the nodes of a recurrent layer, in an order that suits any one frame.

    `delays` are the offsets at which they read one another's other frames: all negative if the
    layer runs forward in time, all positive if it runs backward, and none if it is not recurrent.
    """

    names: tuple[str, ...]
    delays: tuple[int, ...] = ()

    @property
    def is_backward(self) -> bool:
        return bool(self.delays) and self.delays[0] > 0


def ordered_groups(shifts: Shifts, output: str) -> list[Group]:
    """The nodes that `output` depends on. Each group comes after those that it reads.

    The groups are the strongly connected components, by the path-based algorithm in Gabow's
    "Path-based depth-first search for strong and biconnected components".
    """
    groups, done = [], set()
    pending, places, roots = [output], {output: 0}, [0]
    path = [(output, iter(shifts[output]))]
    while path:
        name, sources = path[-1]
        source = next(sources, (None,))[0]
        if source is None:
            path.pop()
            if roots[-1] == places[name]:
                members = pending[roots.pop() :]
                del pending[places[name] :]
                done.update(members)
                groups.append(_group(members, shifts))
        elif source not in shifts:
            raise KjuicerError(f"the node '{source}' is used, but not defined")
        elif source not in places:
            places[source] = len(pending)
            roots.append(len(pending))
            pending.append(source)
            path.append((source, iter(shifts[source])))
        elif source not in done:
            while roots[-1] > places[source]:
                roots.pop()
    return groups


def _group(members: list[str], shifts: Shifts) -> Group:
    same_time: dict[str, list[str]] = {name: [] for name in members}
    delays, directions = set(), set()
    for name in members:
        for source, least, most in shifts[name]:
            if source in same_time:
                directions |= {shift > 0 for shift in (least, most) if shift}
                if least <= 0 <= most:
                    same_time[name].append(source)
                else:
                    delays.add(min(least, most, key=abs))
    if len(directions) > 1:
        raise KjuicerError(f"the recurrence of '{members[0]}' runs both ways in time")
    try:
        return Group(tuple(TopologicalSorter(same_time).static_order()), tuple(sorted(delays)))
    except CycleError as error:
        raise KjuicerError(f"the node '{error.args[1][0]}' feeds itself with no delay") from None
