"""The options of graph building."""

from dataclasses import dataclass

from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class GraphOptions(Options):
    transition_scale: float = option(
        1.0, "Scale on the costs of choosing among an HMM state's exits.", minimum=0, maximum=1e6
    )
    self_loop_scale: float = option(
        0.1,
        "Scale on the costs of staying in an HMM state or leaving it. Chain models need 1.",
        minimum=0,
        maximum=1e6,
    )
    remove_oov: bool = option(False, "Leave out the paths with the lang directory's OOV word.")
    optimize: str = option(
        "all",
        "Which stages to determinize and minimize. With lexicon, the last optimization is left "
        "out: the build is quicker, and the graph larger and slower. With none, any grammar works.",
        choices=("all", "lexicon", "none"),
    )
    max_states: int | None = option(
        None,
        "Give up a determinization at this many states. By default, a million more than twice its "
        "input's states and arcs.",
        minimum=1,
    )
