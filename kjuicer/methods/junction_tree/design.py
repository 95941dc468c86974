"""Which factors a model of phones and knowledge sources has, and the file that lists them.

This module imports no torch.
"""

import json
import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import write_text
from kjuicer.io.text import read_lines
from kjuicer.log import logger
from kjuicer.methods.junction_tree.bayesian_network import BayesianNetwork

VERSION = 1
DESIGN_FILE = "factors.json"
_OBSERVATION, _PHONE = "<X>", "<phone>"
_CONTEXT = re.compile(r"(left|right)([1-9])")
_ATTRIBUTE = re.compile(r"(?!(left|right)[0-9]*$)\w+(:-?[0-9]+(\.[0-9]+)?)*")
_NAMES_SHOWN = 10

Values = Mapping[str, str]  # A speaker's value of each attribute, as far as they are known.


@dataclass(frozen=True)
class Factor:
    """P(segment | phone, so many phones to the left and right, attributes) to a power."""

    left: int
    right: int
    attributes: tuple[str, ...]
    power: int
    groups: tuple[tuple[str, ...], ...] = ()  # The values of the attributes that have a model.

    @property
    def context(self) -> str:
        """The name of the system that all speakers share, and of its folder."""
        sides = (("left", self.left), ("right", self.right))
        return "_".join(f"{side}{count}" for side, count in sides if count) or "phone"

    def group_of(self, values: Values) -> int | None:
        key = tuple(values.get(name) for name in self.attributes)
        return self.groups.index(key) if key in self.groups else None

    def model_file(self, group: int | None) -> Path:
        """Within the model's directory. Group None is all speakers."""
        names = "-".join(self.attributes).replace(":", "_")
        return Path(self.context, "final.mdl" if group is None else f"group.{names}.{group}.mdl")

    def __str__(self) -> str:
        context = self.context.split("_") if self.left or self.right else []
        term = f"P(X | {', '.join(['phone', *context, *self.attributes])})"
        return term if abs(self.power) == 1 else f"{term}^{abs(self.power)}"


def formula(factors: Iterable[Factor]) -> str:
    ordered = sorted(factors, key=lambda factor: factor.power < 0)
    return " ".join("/ " * (factor.power < 0) + str(factor) for factor in ordered)


def _variables(source: str) -> list[str]:
    """A context stands for each of its phones, so that two contexts can overlap."""
    if match := _CONTEXT.fullmatch(source):
        return [f"<{match[1]} {place}>" for place in range(1, int(match[2]) + 1)]
    if not _ATTRIBUTE.fullmatch(source):
        raise KjuicerError(
            f"'{source}' is not a knowledge source; expected one like left2, right1, gender or "
            "age:18"
        )
    return [source]


def _listed(text: str) -> list[str]:
    sources = text.replace(",", " ").split()
    return list(dict.fromkeys(name for source in sources for name in _variables(source)))


def derive_factors(sources: str, given: str = "") -> list[Factor]:
    """Build the causal network of the sources, and factor its likelihood.

    Spaces part independent `sources`, and commas join dependent ones. All depend on `given`.
    """
    common, clusters = [_PHONE, *_listed(given)], [_listed(word) for word in sources.split()]
    turned = [name for name in _listed(sources) if name not in common]
    parents = {_OBSERVATION: [*common, *turned]}
    for place, name in enumerate(turned):
        earlier = [x for x in turned[:place] if any(x in c and name in c for c in clusters)]
        parents[name] = [*common, *earlier]
    network = BayesianNetwork(parents).reverse(_OBSERVATION, turned)
    powers: Counter[tuple[int, int, tuple[str, ...]]] = Counter()
    for names, power in network.likelihood(_OBSERVATION).items():
        left, right = (
            max((int(name[-2]) for name in names if name.startswith(side)), default=0)
            for side in ("<left", "<right")
        )
        powers[left, right, tuple(sorted(name for name in names if name[0] != "<"))] += power
    return [Factor(*key, power) for key, power in sorted(powers.items(), reverse=True) if power]


def attributes_of(factors: Iterable[Factor]) -> list[str]:
    return sorted({name for factor in factors for name in factor.attributes})


def speaker_values(corpus: Corpus, attributes: Iterable[str], fate: str) -> dict[str, Values]:
    """Those who lack an attribute are named in a warning, which ends with their `fate`."""
    values: dict[str, dict[str, str]] = {speaker: {} for speaker in corpus.speakers}
    for attribute in attributes:
        name, *limits = attribute.split(":")
        table = corpus.speaker_attribute(name)
        for speaker, own in values.items():
            if text := table.get(speaker):
                place = f"{corpus.path}: spk2{name}: {speaker}"
                own[attribute] = _range_of(text, limits, place) if limits else text
        if missing := [speaker for speaker, own in values.items() if attribute not in own]:
            some = " ".join(missing[:_NAMES_SHOWN]) + " ..." * (len(missing) > _NAMES_SHOWN)
            logger.warning("%d speakers have no %s, %s: %s", len(missing), name, fate, some)
    return dict(values)


def _range_of(text: str, limits: list[str], place: str) -> str:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise KjuicerError(f"{place}: expected a number, found {text[:40]!r}")
    limits = sorted(limits, key=float)
    above = bisect_right([float(limit) for limit in limits], value)
    return f">={limits[above - 1]}" if above else f"<{limits[0]}"


def write_design(directory: Path, factors: list[Factor]) -> None:
    design = {"version": VERSION, "factors": [asdict(factor) for factor in factors]}
    write_text(directory / DESIGN_FILE, json.dumps(design) + "\n")


def read_design(directory: Path) -> list[Factor]:
    path = directory / DESIGN_FILE
    if not path.is_file():
        raise KjuicerError(f"{directory}: no {DESIGN_FILE}; expected the output of train-factored")
    try:
        design = json.loads(" ".join(line.text for line in read_lines(path)))
        if design["version"] != VERSION:
            raise KjuicerError(f"{path}: version {design['version']} is unknown; upgrade kjuicer")
        factors = [_checked(**fields) for fields in design["factors"]]
        if sum(factor.power for factor in factors) == 1:
            return factors
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise KjuicerError(f"{path}: the file is corrupt; run train-factored again")


def _checked(left: int, right: int, attributes: list, power: int, groups: list) -> Factor:
    numbers_fit = all(type(n) is int and abs(n) < 1000 for n in (left, right, power))
    groups_fit = all(len(group) == len(attributes) for group in groups)
    if not (numbers_fit and groups_fit and all(map(_ATTRIBUTE.fullmatch, attributes))):
        raise ValueError
    values = tuple(tuple(map(str, group)) for group in groups)
    return Factor(left, right, tuple(attributes), power, values)
