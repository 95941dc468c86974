"""The options of keyword spotting. This module imports no torch."""

from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.options import Options, option
from kjuicer.search.options import SearchOptions


@dataclass(frozen=True, kw_only=True)
class SpotOptions(Options):
    lm: str | None = option(
        None,
        "An LM of the speech around the keywords, which finds many more of them: ARPA, G.fst, "
        "G.carpa or a file from compile-lm. The beams and the scale are then the model's own.",
    )
    new_word_cost: float = option(
        10.0, "With --lm: its cost for a word of a keyword that it lacks.", minimum=0, maximum=1e3
    )
    calibration: str | None = option(
        None,
        "Give each hit the probability that it is right: a file from calibrate-spots, built-in, or "
        "none. By default, built-in with --lm and none without.",
    )
    trade_off: float = option(
        0.0,
        "A keyword is 10 to this power times as likely as a phone of garbage, or as --lm says. "
        "Higher finds more, with more false alarms.",
        minimum=-30,
        maximum=30,
    )
    threshold: float = option(
        0.5,
        "The least confidence of a hit. Uncalibrated, those on the best path have 0.5 or more.",
        minimum=0,
        maximum=1,
    )
    garbage: str = option(
        "bigram",
        "What other speech is: phones under a bigram, or a free loop of phones.",
        choices=("bigram", "loop"),
    )
    bigram_floor: float = option(10.0, "The least count of a pair of phones.", above=0, maximum=1e9)
    alignments: str | None = option(
        None,
        "A folder with ali.JOB.gz and final.mdl to count the bigram from. By default the model's, "
        "and if that has none, the lexicon is counted.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.garbage == "loop" and self.bigram_floor != SpotOptions.bigram_floor:
            raise KjuicerError("--bigram-floor needs --garbage bigram")
        if self.new_word_cost != SpotOptions.new_word_cost and not self.lm:
            raise KjuicerError("--new-word-cost needs --lm")

    @property
    def is_calibrated(self) -> bool:
        return self.calibration != "none" if self.calibration else bool(self.lm)

    @property
    def raw_threshold(self) -> float:
        """The least confidence, before any calibration, of the hits that the search reports."""
        return 0.0 if self.is_calibrated else self.threshold


@dataclass(frozen=True, kw_only=True)
class PhoneTrainingOptions(Options):
    mixtures: int = option(16, "Gaussians in each state that has the data for them.", minimum=1)
    convergence: float = option(
        0.02, "EM ends when a pass gains less than this percentage of the log-likelihood.", above=0
    )
    max_iters: int = option(20, "The most passes of EM at one size.", minimum=1)
    init_dir: str | None = option(
        None, "The DIR of an earlier run with fewer mixtures, to go on from its first cycle."
    )
    seed: int = option(0, "Seed of the splits.", minimum=0)


# The paper scales no probability, so these beams are in units of log-likelihood.
SPOT_SEARCH = SearchOptions(
    beam=80.0, lattice_beam=30.0, max_active=3000, acoustic_scale=1.0, allow_partial=True
)
# With an LM, these take the place of the model's own defaults.
WORD_SEARCH = {"lattice_beam": 8.0}
CTC_WORD_SEARCH = {"beam": 16.0, "lattice_beam": 12.0, "max_active": 200}
