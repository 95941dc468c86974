"""The options of training factored models, and of rescoring with them. No torch is imported."""

from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.options import Options, option

_INTERPOLATIONS = ("linear", "frame", "log")


@dataclass(frozen=True, kw_only=True)
class FactoredOptions(Options):
    sources: str = option(
        "left2 right2",
        "The knowledge sources. Spaces part independent ones, and commas join dependent ones. "
        "leftN and rightN are N phones of context, NAME is the speaker's value in spk2NAME, and "
        "NAME:LIMIT is whether that number is below the limit.",
    )
    given: str = option("", "Sources that every factor depends on, such as gender,age:18.")
    reuse_model: bool = option(
        False, "Take the system in ALI_DIR for the factor of its context, and train no new one."
    )
    mdl_weight: float = option(
        1.0, "Weight of the parameters in the description length. Less gives more states.", above=0
    )
    gauss_per_state: int = option(5, "Gaussians for each tied state, on average.", minimum=1)
    num_iters: int = option(20, "Passes for each system. Halfway, it aligns again.", minimum=1)
    group_iters: int = option(2, "Passes of Baum-Welch for each group of speakers.", minimum=1)
    min_group_frames: float = option(
        100.0, "A state with fewer frames in a group keeps the GMM of all speakers.", minimum=0
    )
    map_tau: float = option(
        0.0,
        "If above 0, adapt each group by MAP: a Gaussian of all speakers counts as this many "
        "frames, such as 20. Then --min-group-frames is not used.",
        minimum=0,
        maximum=1e9,
    )
    seed: int = option(0, "Seed of the trees' questions, and of the Gaussians' splits.", minimum=0)


@dataclass(frozen=True, kw_only=True)
class NbestOptions(Options):
    n: int = option(10, "Hypotheses to keep and rescore.", minimum=1, maximum=10_000)
    acoustic_scale: float = option(0.083333, "The scale at which they are chosen.", above=0)
    alpha: str = option(
        "0.3",
        "Weight of the factored model, from 0 to 1. With several, as in 0.1,0.3,0.5, each gets "
        "the decode directory OUTPUT_DECODE_DIR/alpha_VALUE.",
    )
    interpolation: str = option(
        "linear",
        "Mix each phone's two likelihoods (linear), its likelihoods per frame (frame), or their "
        "logarithms (log). With several, as in frame,log, each gets a folder of that name in "
        "OUTPUT_DECODE_DIR, which holds those of --alpha.",
    )
    attributes: str = option(
        "listed",
        "Take speakers' attributes from the data and choose the missing ones by likelihood, "
        "choose them all, or use the systems of all speakers.",
        choices=("listed", "likelihood", "none"),
    )
    transform_dir: str | None = option(
        None, "The fMLLR transforms of the first pass. By default any in INPUT_DECODE_DIR."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            valid = self.alphas and all(0 <= alpha <= 1 for alpha in self.alphas)
        except ValueError:
            valid = False
        if not valid:
            raise KjuicerError(f"--alpha must be from 0 to 1, like 0.3 or 0.1,0.5: '{self.alpha}'")
        if not self.interpolations or set(self.interpolations) - set(_INTERPOLATIONS):
            raise KjuicerError(
                f"--interpolation must be one or more of {', '.join(_INTERPOLATIONS)}: "
                f"'{self.interpolation}'"
            )

    @property
    def interpolations(self) -> list[str]:
        return sorted(set(self.interpolation.replace(",", " ").split()))

    @property
    def mixtures(self) -> list[tuple[str, float]]:
        """Each interpolation with each alpha."""
        return [(form, alpha) for form in self.interpolations for alpha in self.alphas]

    @property
    def alphas(self) -> list[float]:
        return sorted({float(word) for word in self.alpha.replace(",", " ").split()})
