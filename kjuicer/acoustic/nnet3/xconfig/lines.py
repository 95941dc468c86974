"""One line of an xconfig file, and the network that the lines so far have made."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from kjuicer.acoustic.nnet3.components import Component
from kjuicer.acoustic.nnet3.descriptors import LARGEST_DIM, parse_descriptor
from kjuicer.acoustic.nnet3.xconfig.initial import Learning
from kjuicer.errors import KjuicerError

_TOKEN = re.compile(r"[(),]|[^\s(),]+")
_OF_DESCRIPTORS = ("Append", "Sum", "Switch", "Failover", "IfDefined")  # They take nothing else.
# These steer parts of Kaldi's optimizer that kjuicer's does not have.
_UNUSED = re.compile(
    r"self-repair-.*|ng-.*-options|bias-(stddev|mean)|use-natural-gradient|(rank|alpha)-(in|out)"
    r"|num-minibatches-history|include-in-init|write-init-config"
)


@dataclass
class Draft:
    """A network in the making.

    Attributes:
        nodes: the node that each layer gives to later ones, in the order of the layers.
        unestimated: the fixed affine components whose matrices are to come from data.
    """

    rng: np.random.Generator
    config: list[str] = field(default_factory=list)
    components: dict[str, Component] = field(default_factory=dict)
    nodes: dict[str, str] = field(default_factory=dict)
    dims: dict[str, int] = field(default_factory=dict)
    unestimated: list[str] = field(default_factory=list)

    def add(self, name: str, component: Component, source: str) -> str:
        """Add a node that applies `component` to the descriptor `source`. Returns its name."""
        self.config.append(f"component-node name={name} component={name} input={source}")
        self.components[name] = component
        self.dims[name] = component.output_dim
        return name

    def dim(self, descriptor: str) -> int:
        return parse_descriptor(descriptor).dim(self.dims)

    def descriptor(self, text: str) -> str:
        """In Kaldi's own terms: without the names of layers, ``[-1]``, ``a@3`` or bare offsets."""
        tokens = _TOKEN.findall(text)
        calls: list[tuple[str, int]] = []  # Each open function, and which argument this is.
        result = []
        for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
            function, place = calls[-1] if calls else ("Append", 0)
            if following == "(":
                calls.append((token, 0))
            elif token == "," and calls:
                calls[-1] = (function, place + 1)
            elif token == ")" and calls:
                calls.pop()
            elif token not in "(,)" and _is_descriptor(function, place):
                token = self._spelled(token)
            result.append(token + " " * (token == ","))
        return "".join(result)

    def _spelled(self, token: str) -> str:
        if re.fullmatch(r"-?\d+", token):
            token = f"[-1]@{token}"
        name, _, offset = token.partition("@")
        layers = list(self.nodes)
        if (back := re.fullmatch(r"\[-(\d+)\]", name)) and 0 < int(back[1]) <= len(layers):
            name = layers[-int(back[1])]
        if name not in self.nodes and name not in self.dims:
            raise KjuicerError(f"its input '{name}' is no earlier layer")
        node = self.nodes.get(name, name)
        return node if offset in ("", "0") else f"Offset({node}, {offset})"


def _is_descriptor(function: str, place: int) -> bool:
    if function == "Scale":
        return place == 1
    return function in _OF_DESCRIPTORS or (place == 0 and function != "Const")


class LayerLine:
    """A kind of layer and its settings. It notes which were asked for, to refuse the others."""

    def __init__(self, text: str, draft: Draft) -> None:
        self.kind, *pairs = re.split(r"\s+([\w-]+)=", text.strip())
        values = (value.strip().strip("\"'") for value in pairs[1::2])
        self._settings = dict(zip(pairs[::2], values, strict=True))
        self._asked: set[str] = set()
        self._draft = draft
        self.name = self.text("name")
        if not re.fullmatch(r"[A-Za-z_][\w.-]*", self.name, re.ASCII):
            raise KjuicerError(f"'{self.name}' cannot be the name of a layer")

    def text(self, key: str, default: str | None = None) -> str:
        self._asked.add(key)
        if (value := self._settings.get(key) or default) is None:
            raise KjuicerError(f"{self.kind} needs {key}=")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        text = self.text(key, None if default is None else str(default))
        try:
            if math.isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise KjuicerError(f"{key} must be a number, not '{text}'")

    def size(self, key: str, default: int | None = None, lowest: int = 1) -> int:
        value = self.number(key, default)
        if value != int(value) or not lowest <= value <= LARGEST_DIM:
            raise KjuicerError(f"{key} must be a whole number from {lowest} to {LARGEST_DIM}")
        return int(value)

    def share(self, key: str, default: float) -> float:
        if not 0 <= (value := self.number(key, default)) < 1:
            raise KjuicerError(f"{key} must be at least 0, and below 1")
        return value

    def offsets(self, key: str, default: str | None = None) -> list[int]:
        text = self.text(key, default)
        if not re.fullmatch(r"-?\d{1,3}(,-?\d{1,3})*", text):
            raise KjuicerError(f"{key} must be like -1,0,1, not '{text}'")
        return sorted(set(map(int, text.split(","))))

    def flag(self, key: str, default: bool = False) -> bool:
        if (text := self.text(key, str(default)).lower()) not in ("true", "false"):
            raise KjuicerError(f"{key} must be true or false, not '{text}'")
        return text == "true"

    def source(self) -> tuple[str, int]:
        """The descriptor of its input, and the dimension of that."""
        descriptor = self._draft.descriptor(self.text("input", "[-1]"))
        return descriptor, self._draft.dim(descriptor)

    def learning(self, max_change: float = 0.75, stddev: float = -1.0) -> Learning:
        stddev = self.number("param-stddev", stddev)
        return Learning(
            self._draft.rng,
            rate_factor=self.number("learning-rate-factor", 1.0),
            max_change=self.number("max-change", max_change),
            l2=self.number("l2-regularize", 0.0),
            stddev=None if stddev < 0 else stddev,
        )

    def refuse_unasked(self) -> None:
        for key in self._settings:
            if key not in self._asked and not _UNUSED.fullmatch(key):
                raise KjuicerError(f"{key}= is not supported for {self.kind}; remove it")
