"""From the evidence for a hit to the probability that it is right, by logistic regression.

A search's own confidence is too sure: its frames are not independent, and it knows no rival outside
its lattice. How much too sure depends on the keyword. So the regression also weighs the keyword's
length, whether the LM knows it, and how well its sounds fit. Each keyword of the development data
gets an offset too, which stays small unless it has many hits.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import atomic_path
from kjuicer.io.text import read_lines
from kjuicer.methods.kws.hits import Candidate, Hit
from kjuicer.methods.kws.keywords import folded, label_of

VERSION = 1
BETA = 999.9  # NIST's weight of the false alarms in a second, against the share that is missed.
FEATURES = (
    "bias",
    "log_odds",
    "odds_above_even",
    "length",
    "is_new",
    "misfit",
    "pace",
    "pace_squared",
)
_USUAL_LENGTH, _USUAL_SECONDS = 6, 0.08  # Of a keyword in phones or letters, and of one of those.
_LARGEST_WEIGHT = 1e6
# The deviations of the priors: of a weight around the built-in one, and of a keyword's offset.
_WEIGHT_DEVIATION, _OFFSET_DEVIATION = 1.0, 0.5


class Setting(NamedTuple):
    """What a calibration holds for."""

    model: str  # hmm or ctc.
    background: str  # phones or lm.

    def __str__(self) -> str:
        model = "a CTC model" if self.model == "ctc" else "a model of HMMs"
        return f"{model} {'with' if self.background == 'lm' else 'without'} --lm"


# In the order of FEATURES. They were fitted on the development sets of recipes/kws.
_BUILT_IN = {
    Setting("hmm", "phones"): (2.16, 0.37, 0.57, 5.97, 0.0, -0.34, 3.26, -0.1),
    Setting("hmm", "lm"): (2.03, 0.51, -0.05, 1.09, 0.3, -0.45, 0.9, -0.2),
    Setting("ctc", "phones"): (1.96, 3.5, 1.36, 3.01, 0.0, -1.78, -0.35, -1.25),
    Setting("ctc", "lm"): (0.38, 0.3, -0.05, 1.02, 1.36, -1.24, -0.4, -0.97),
}


def features(candidate: Candidate) -> tuple[float, ...]:
    """In the order of FEATURES."""
    hit, (log_odds, length, is_new, misfit) = candidate
    pace = math.log(max(hit.end - hit.start, 0.01) / length / _USUAL_SECONDS)
    size = math.log(length / _USUAL_LENGTH)
    return 1, log_odds, max(log_odds, 0), size, is_new, math.log1p(misfit / length), pace, pace**2


def _key(keyword: str) -> str:
    return folded(label_of(keyword))


@dataclass(frozen=True)
class Calibration:
    setting: Setting
    weights: tuple[float, ...]
    offsets: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def built_in(cls, setting: Setting) -> "Calibration":
        return cls(setting, _BUILT_IN[setting])

    def probability(self, candidate: Candidate) -> float:
        log_odds = float(np.dot(self.weights, features(candidate)))
        log_odds += self.offsets.get(_key(candidate.hit.keyword), 0.0)
        return (1 + math.tanh(log_odds / 2)) / 2

    @classmethod
    def fit(
        cls, setting: Setting, candidates: Sequence[Candidate], are_right: NDArray[np.bool_]
    ) -> "Calibration":
        """The likeliest weights, under priors that keep a few hits from moving them far."""
        from scipy.optimize import minimize
        from scipy.special import expit

        inputs, size = np.array([features(c) for c in candidates], float), len(FEATURES)
        names, owners = np.unique([_key(c.hit.keyword) for c in candidates], return_inverse=True)
        means = np.append(_BUILT_IN[setting], np.zeros(len(names)))
        deviations = np.repeat([_WEIGHT_DEVIATION, _OFFSET_DEVIATION], [size, len(names)])

        def loss(values: NDArray) -> tuple[float, NDArray]:
            log_odds = inputs @ values[:size] + values[size:][owners]
            errors, strain = expit(log_odds) - are_right, (values - means) / deviations
            total = np.sum(np.logaddexp(0, log_odds) - are_right * log_odds) + strain @ strain / 2
            slopes = np.append(errors @ inputs, np.bincount(owners, errors))
            return total, slopes + strain / deviations

        best = minimize(loss, means, jac=True, method="L-BFGS-B").x.round(4).tolist()
        return cls(setting, tuple(best[:size]), dict(zip(names.tolist(), best[size:], strict=True)))

    def save(self, path: Path) -> None:
        weights = dict(zip(FEATURES, self.weights, strict=True))
        fields = {**self.setting._asdict(), "weights": weights, "keywords": self.offsets}
        with atomic_path(path) as draft:
            text = json.dumps({"version": VERSION, **fields}, indent=1, ensure_ascii=False)
            draft.write_text(text + "\n", "utf-8")

    @classmethod
    def load(cls, path: Path) -> "Calibration":
        try:
            fields = versioned_json(path, VERSION)
            weights = tuple(checked_number(fields["weights"][name]) for name in FEATURES)
            offsets = {name: checked_number(x) for name, x in fields["keywords"].items()}
            return cls(setting_in(fields), weights, offsets)
        except JSON_FAULTS:
            raise KjuicerError(
                f"{path}: this is no calibration; make one with kjuicer calibrate-spots"
            ) from None


JSON_FAULTS = (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError)


def versioned_json(path: Path, version: int) -> Any:
    """Raises one of `JSON_FAULTS` if the file is of another kind."""
    fields = json.loads(" ".join(line.text for line in read_lines(path)))
    if fields["version"] > version:
        raise KjuicerError(f"{path}: version {fields['version']} is from a newer kjuicer; upgrade")
    return fields


def setting_in(fields: Mapping[str, Any]) -> Setting:
    if (setting := Setting(fields["model"], fields["background"])) not in _BUILT_IN:
        raise ValueError(setting)
    return setting


def checked_number(value: Any, minimum: float = -_LARGEST_WEIGHT) -> float:
    if not minimum <= value <= _LARGEST_WEIGHT:
        raise ValueError(value)
    return float(value)


def open_calibration(name: str | None, setting: Setting) -> Calibration:
    if name in (None, "built-in"):
        return Calibration.built_in(setting)
    calibration = Calibration.load(Path(name or ""))
    if calibration.setting != setting:
        raise KjuicerError(
            f"{name} is for {calibration.setting}, and this is {setting}; "
            "run kjuicer calibrate-spots on hits of this kind"
        )
    return calibration


def scored_hits(
    candidates: Iterable[Candidate], calibration: Calibration | None, threshold: float
) -> list[Hit]:
    """Those that reach the threshold. With no calibration, the search has applied it."""
    if calibration is None:
        return [candidate.hit for candidate in candidates]
    hits = (replace(c.hit, confidence=round(calibration.probability(c), 6)) for c in candidates)
    return [hit for hit in hits if hit.confidence >= threshold]


def keyword_thresholds(hits: Iterable[Hit], seconds: float) -> dict[str, float]:
    """For each keyword, the probability above which a hit raises the expected term-weighted value.

    If the keyword is said n times, a right hit gains 1 / n and a false one costs BETA / (seconds -
    n). The sum of its hits' probabilities stands for n. This is the rule of Miller et al., "Rapid
    and Accurate Spoken Term Detection".
    """
    counts: dict[str, float] = defaultdict(float)
    for hit in hits:
        counts[hit.keyword] += hit.confidence
    return {word: BETA * n / (BETA * n + max(seconds - n, 1)) for word, n in counts.items()}
