"""A set of HTK's HMMs, as master macro files hold it. What a macro shares is one object."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.interop.htk.parameter_files import ParameterKind
from kjuicer.io.spelling import EitherForm

# In a binary file, a keyword is a colon and its number.
KEYWORDS = dict(
    enumerate(
        (
            *("BEGINHMM", "USE", "ENDHMM", "NUMMIXES", "NUMSTATES", "STREAMINFO", "VECSIZE"),
            *("NULLD", "POISSOND", "GAMMAD", "RELD", "GEND", "DIAGC", "FULLC", "XFORMC", "STATE"),
            *("TMIX", "MIXTURE", "STREAM", "SWEIGHTS", "MEAN", "VARIANCE", "INVCOVAR", "XFORM"),
            *("GCONST", "DURATION", "INVDIAGC", "TRANSP", "DPROB", "LLTC", "LLTCOVAR", "PROJSIZE"),
        )
    )
) | {91: "PARENTXFORM", 109: "INPUTXFORM", 119: "HMMSETID"}
KEYWORDS |= dict(enumerate(("RCLASS", "REGTREE", "NODE", "TNODE"), 110))


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: NDArray[np.float32]
    variance: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class State:
    weights: tuple[float, ...]
    gaussians: tuple[Gaussian, ...]


@dataclass(frozen=True, eq=False)
class Hmm:
    """`transitions` has a row and a column for the entry, each of `states`, and the exit."""

    states: tuple[State, ...]
    transitions: NDArray[np.float32]
    place: str = ""

    @property
    def tee(self) -> float:
        """The probability of passing through with no frame."""
        return float(self.transitions[0, -1] / self.transitions[0].sum())


def any_sound(hmms: Iterable[Hmm]) -> Hmm:
    """A model of one state, with the mean and variance of all the states of `hmms` together."""
    states = dict.fromkeys(state for hmm in hmms for state in hmm.states)
    weights = [weight for state in states for weight in state.weights]
    gaussians = [gaussian for state in states for gaussian in state.gaussians]
    means = np.array([gaussian.mean for gaussian in gaussians], float)
    mean = np.average(means, axis=0, weights=weights)
    spreads = (means - mean) ** 2 + [gaussian.variance for gaussian in gaussians]
    variance = np.average(spreads, axis=0, weights=weights)
    state = State((1.0,), (Gaussian(mean.astype(np.float32), variance.astype(np.float32)),))
    return Hmm((state,), np.array([[0, 1, 0], [0, 0.9, 0.1], [0, 0, 0]], np.float32))


@dataclass
class HmmSet:
    """`macros` is keyed by letter and name, as ("s", "silst"), and lists parts before wholes."""

    dim: int = 0
    kind: ParameterKind | None = None
    macros: dict[tuple[str, str], Any] = field(default_factory=dict)

    @property
    def hmms(self) -> dict[str, Hmm]:
        return EitherForm((name, hmm) for (kind, name), hmm in self.macros.items() if kind == "h")
