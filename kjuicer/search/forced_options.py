"""The options of forced alignment. This module imports no torch."""

from dataclasses import dataclass

from kjuicer.options import Options, nested_options, option


@dataclass(frozen=True, kw_only=True)
class ScaleOptions(Options):
    transition_scale: float = option(1.0, "Weight of transitions, given that a state is left.")
    acoustic_scale: float = option(0.1, "Weight of the scores against the graph.", above=0)
    self_loop_scale: float = option(0.1, "Weight of staying in a state or leaving it.")


@dataclass(frozen=True, kw_only=True)
class AlignOptions(Options):
    beam: float = option(10.0, "Alignment beam. Wider is slower and fails less.", above=0)
    retry_beam: float = option(
        40.0, "Beam for a second try at an utterance, if it is the wider.", minimum=0
    )
    boost_silence: float = option(1.0, "Factor on the likelihood of optional silence.", above=0)
    careful: bool = option(
        False,
        "Fail an utterance whose speech goes on long after its transcript ends.",
    )
    scale_opts: str = option(
        "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1",
        "The scales of the search.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.scales

    @property
    def scales(self) -> ScaleOptions:
        return nested_options(self, "scale_opts", ScaleOptions())
