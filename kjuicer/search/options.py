"""The options of the search."""

import math
from dataclasses import dataclass

from kjuicer.lattice.lattice import DEFAULT_DELTA, DEFAULT_MAX_MEM
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Options):
    """Beams and scales. The defaults are those of Kaldi's gmm-latgen-faster.

    Each field is a keyword argument, and a flag that ``kjuicer decode --help`` describes.

    Example::

        decoder = kjuicer.Decoder(graph, kjuicer.SearchOptions(beam=13, max_active=7000))
    """

    beam: float = option(16.0, "Decoding beam. Wider is slower and more accurate.", above=0)
    lattice_beam: float = option(
        10.0, "Lattice beam. Wider is slower and gives deeper lattices.", minimum=0
    )
    model_end_beam: float = option(
        math.inf,
        "Only tokens this close to the best may start a new phone. Below --beam, it is faster.",
        above=0,
    )
    max_active: int = option(
        2**31 - 1, "Most states kept in a frame. More is slower and more accurate.", minimum=1
    )
    min_active: int = option(200, "Fewest states kept in a frame, whatever the beam.", minimum=0)
    acoustic_scale: float = option(
        0.1, "Weight of the scores against the graph. Use 1 for chain models.", above=0, maximum=1e6
    )
    lm_scale: float = option(
        1.0, "Multiplies the graph's costs, in the lattice too.", minimum=1e-6, maximum=1e6
    )
    word_penalty: float = option(
        0.0, "A graph cost for each word, in the lattice too.", minimum=-1e6, maximum=1e6
    )
    beam_delta: float = option(
        0.5, "Slack on the beam that max-active implies. More is more exact.", above=0
    )
    allow_partial: bool = option(False, "Give a result even if no path reaches a final state.")
    determinize_lattice: bool = option(
        True, "Keep only the best alignment of each word sequence. If false, write a Lattice."
    )
    max_mem: int = option(
        DEFAULT_MAX_MEM,
        "Bytes that determinization may use for each 3,000 frames before it narrows the beam.",
    )
    delta: float = option(
        DEFAULT_DELTA, "Costs this close count as equal in determinization.", minimum=0
    )


# What steps/decode.sh passes to the search.
GMM_STEP_DEFAULTS = SearchOptions(
    beam=13.0, lattice_beam=6.0, max_active=7000, acoustic_scale=0.083333, allow_partial=True
)
