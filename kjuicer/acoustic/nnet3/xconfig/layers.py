"""The kinds of layer. Each adds its nodes to a draft, under Kaldi's names, and returns the last."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from kjuicer.acoustic.nnet3.components import Component
from kjuicer.acoustic.nnet3.xconfig import initial
from kjuicer.acoustic.nnet3.xconfig.lines import Draft, LayerLine
from kjuicer.errors import KjuicerError
from kjuicer.io.matrix import load_matrix

Builder = Callable[[LayerLine, Draft], str]

_NONLINEARITIES = {"relu": "RectifiedLinear", "sigmoid": "Sigmoid", "tanh": "Tanh"}
# A layer such as relu-batchnorm-layer is named after its operations.
_OPERATIONS = re.compile(r"((conv|relu|sigmoid|tanh|batchnorm|renorm|dropout)-)+layer")


def builder(kind: str) -> Builder:
    if _OPERATIONS.fullmatch(kind):
        return _convolutional if "conv" in kind else _dense
    if kind not in _BUILDERS:
        raise KjuicerError(
            f"{kind[:40]} is not supported; the layers of TDNN, TDNN-F and CNN-TDNN networks are"
        )
    return _BUILDERS[kind]


def _input(line: LayerLine, draft: Draft) -> str:
    draft.dims[line.name] = line.size("dim")
    draft.config.append(f"input-node name={line.name} dim={draft.dims[line.name]}")
    return line.name


def _end(line: LayerLine, draft: Draft, source: str) -> str:
    if delay := line.size("output-delay", 0, lowest=0):
        source = f"Offset({source}, {delay})"
    objective = line.text("objective-type", "linear")
    draft.config.append(f"output-node name={line.name} input={source} objective={objective}")
    return source


def _output(line: LayerLine, draft: Draft) -> str:
    return _end(line, draft, line.source()[0])


def _bottleneck(line: LayerLine, draft: Draft) -> tuple[str, int]:
    """The layer's input, after the linear map that `bottleneck-dim` asks for, if it does."""
    node, width = line.source()
    if (narrow := line.size("bottleneck-dim", -1, lowest=-1)) <= 0:
        return node, width
    learning = replace(line.learning(), stddev=None)
    linear = initial.linear(width, narrow, learning, line.number("orthonormal-constraint", 1.0))
    return draft.add(f"{line.name}.linear", linear, node), narrow


def _output_layer(line: LayerLine, draft: Draft) -> str:
    node, width = _bottleneck(line, draft)
    dim = line.size("dim")
    affine = initial.affine(width, dim, line.learning(max_change=1.5, stddev=0.0))
    node = draft.add(f"{line.name}.affine", affine, node)
    if line.flag("include-log-softmax", True):
        node = draft.add(f"{line.name}.log-softmax", initial.nonlinearity("LogSoftmax", dim), node)
    return _end(line, draft, node)


def _operation(operation: str, line: LayerLine, dim: int, block: int) -> Component:
    if operation in _NONLINEARITIES:
        return initial.nonlinearity(_NONLINEARITIES[operation], dim)
    if operation == "batchnorm":
        return initial.batch_norm(dim, block, line.number("target-rms", 1.0))
    if operation == "renorm":
        return initial.renorm(dim, line.number("target-rms", 1.0))
    proportion, is_shared = line.share("dropout-proportion", 0.5), line.flag("dropout-per-dim")
    if line.flag("dropout-per-dim-continuous"):
        return initial.shared_dropout(dim, proportion, Continuous=())
    return (initial.shared_dropout if is_shared else initial.dropout)(dim, proportion)


def _dense(line: LayerLine, draft: Draft) -> str:
    node, width = _bottleneck(line, draft)
    dim = line.size("dim", width)
    node = draft.add(f"{line.name}.affine", initial.affine(width, dim, line.learning()), node)
    for operation in line.kind.split("-")[:-1]:
        node = draft.add(f"{line.name}.{operation}", _operation(operation, line, dim, dim), node)
    return node


def _convolutional(line: LayerLine, draft: Draft) -> str:
    node, dim = line.source()
    height = line.size("height-in")
    if dim % height:
        raise KjuicerError(f"its input has {dim} dimensions, which is no multiple of height-in")
    filters = dim // height
    for operation in line.kind.split("-")[:-1]:
        if operation == "conv":
            component = _convolution(line, filters)
            dim, filters = component.output_dim, component.get("NumFiltersOut")
        else:
            component = _operation(operation, line, dim, filters)
        node = draft.add(f"{line.name}.{operation}", component, node)
    return node


def _convolution(line: LayerLine, filters: int) -> Component:
    times = line.offsets("time-offsets")
    return initial.convolution(
        (filters, line.size("num-filters-out")),
        (line.size("height-in"), line.size("height-out"), line.size("height-subsample-out", 1)),
        [(time, height) for time in times for height in line.offsets("height-offsets")],
        line.offsets("required-time-offsets", line.text("time-offsets")),
        line.learning(),
    )


def _tdnnf(line: LayerLine, draft: Draft) -> str:
    source, width = line.source()
    name, dim, narrow = line.name, line.size("dim"), line.size("bottleneck-dim")
    stride, context = line.size("time-stride", 1, lowest=0), line.text("context", "default")
    before = sorted({-stride, 0})
    offsets = {
        "default": (before, sorted({0, stride})),
        "shift-left": (before, before),
        "left-only": (before, [0]),
        "none": ([0], [0]),
    }
    if context not in offsets:
        raise KjuicerError(f"context must be one of {', '.join(offsets)}")
    first, second = offsets[context]
    learning = line.learning()
    node = draft.add(f"{name}.linear", initial.tdnn(width, narrow, first, learning, True), source)
    node = draft.add(f"{name}.affine", initial.tdnn(narrow, dim, second, learning, False), node)
    node = draft.add(f"{name}.relu", initial.nonlinearity("RectifiedLinear", dim), node)
    node = draft.add(f"{name}.batchnorm", initial.batch_norm(dim, dim, 1.0), node)
    if line.number("dropout-proportion", -1) != -1:
        dropout = initial.shared_dropout(dim, line.share("dropout-proportion", 0), Continuous=())
        node = draft.add(f"{name}.dropout", dropout, node)
    if not (bypass := line.number("bypass-scale", 0.66)):
        return node
    if width != dim:
        raise KjuicerError(f"its input has {width} dimensions, not {dim}; add bypass-scale=0")
    return draft.add(f"{name}.noop", initial.no_op(dim), f"Sum(Scale({bypass}, {source}), {node})")


def _prefinal(line: LayerLine, draft: Draft) -> str:
    node, width = line.source()
    big, small, learning = line.size("big-dim"), line.size("small-dim"), line.learning()
    parts = {
        "affine": initial.affine(width, big, learning),
        "relu": initial.nonlinearity("RectifiedLinear", big),
        "batchnorm1": initial.batch_norm(big, big, 1.0),
        "linear": initial.linear(big, small, learning, -1.0),
        "batchnorm2": initial.batch_norm(small, small, 1.0),
    }
    for part, component in parts.items():
        node = draft.add(f"{line.name}.{part}", component, node)
    return node


def _fixed_affine(line: LayerLine, draft: Draft) -> str:
    source, width = line.source()
    dim, file = line.size("dim", width), Path(line.text("affine-transform-file", ""))
    if not file.is_file():
        if dim > width:
            raise KjuicerError(f"dim must be at most the {width} dimensions of its input")
        draft.unestimated.append(line.name)
    matrix = load_matrix(file) if file.is_file() else np.eye(dim, width + 1)
    if matrix.shape != (dim, width + 1):
        raise KjuicerError(f"{file} must have {dim} rows and {width + 1} columns")
    return draft.add(line.name, initial.fixed_affine(matrix[:, :-1], matrix[:, -1]), source)


def _idct(line: LayerLine, draft: Draft) -> str:
    """From MFCC back to the log-energies of the filters."""
    source, width = line.source()
    dim, lifter = line.size("dim", width), line.number("cepstral-lifter", 22.0)
    line.text("affine-transform-file", "")  # Kaldi only passes the matrix through that file.
    orders = np.arange(width)
    matrix = np.cos(np.pi / dim * np.outer(np.arange(dim) + 0.5, orders))
    matrix *= np.sqrt(np.where(orders, 2, 1) / dim)
    if lifter:
        matrix /= 1 + lifter / 2 * np.sin(np.pi * orders / lifter)
    return draft.add(line.name, initial.fixed_affine(matrix, np.zeros(dim)), source)


def _delta(line: LayerLine, draft: Draft) -> str:
    node, dim = line.source()
    if node not in draft.dims:
        raise KjuicerError("its input must be one layer")
    # Kaldi allows a node only one scale in each part of an Append, so the others go on copies.
    first, second = f"{node}_copy1", f"{node}_copy2"
    for copy in (first, second):
        draft.config.append(f"dim-range-node name={copy} input-node={node} dim-offset=0 dim={dim}")
        draft.dims[copy] = dim
    slope = f"Sum(Offset(Scale(-1, {first}), -1), Offset({node}, 1))"
    bend = f"Sum(Offset({node}, -2), Sum(Offset({node}, 2), Scale(-2, {second})))"
    node = draft.add(f"{node}_2", initial.no_op(3 * dim), f"Append({node}, {slope}, {bend})")
    return draft.add(line.name, initial.batch_norm(3 * dim, 3 * dim, 1.0), node)


def _spec_augment(line: LayerLine, draft: Draft) -> str:
    node, dim = line.source()
    bands = initial.shared_dropout(
        dim, 0.5, SpecAugmentMaxProportion=line.share("freq-max-proportion", 0.5)
    )
    times = initial.component(
        "SpecAugmentTimeMask",
        Dim=dim,
        ZeroedProportion=line.share("time-zeroed-proportion", 0.2),
        TimeMaskMaxFrames=line.size("time-mask-max-frames", 20),
    )
    if bands.get("SpecAugmentMaxProportion"):
        node = draft.add(f"{line.name}.freq-mask", bands, node)
    return draft.add(f"{line.name}.time-mask", times, node)


def _combine_feature_maps(line: LayerLine, draft: Draft) -> str:
    """Two or three maps of [height, filters], side by side, become one."""
    source, dim = line.source()
    height = line.size("height")
    filters = [line.size("num-filters1"), line.size("num-filters2")]
    filters.append(line.size("num-filters3", 0, lowest=0))
    if dim != height * sum(filters):
        raise KjuicerError(f"its input has {dim} dimensions, not height times the filters")
    maps = np.split(np.arange(dim, dtype=np.int32), height * np.cumsum(filters[:-1]))
    columns = np.hstack([part.reshape(height, -1) for part in maps if len(part)]).ravel()
    return draft.add(line.name, initial.component("Permute", ColumnMap=columns), source)


def _dim_range(line: LayerLine, draft: Draft) -> str:
    source, width = line.source()
    first = line.size("dim-offset", 0, lowest=0)
    dim = draft.dims[line.name] = line.size("dim", width)
    draft.config.append(
        f"dim-range-node name={line.name} input-node={source} dim-offset={first} dim={dim}"
    )
    return line.name


def _single(make: Callable[[LayerLine, int], Component]) -> Builder:
    """A layer of one component, which `make` gives for the dimension of the input."""

    def build(line: LayerLine, draft: Draft) -> str:
        source, dim = line.source()
        return draft.add(line.name, make(line, dim), source)

    return build


def _matrix(make: Callable[..., Component]) -> Builder:
    def of_line(line: LayerLine, dim: int) -> Component:
        constraint = line.number("orthonormal-constraint", 0.0)
        return make(dim, line.size("dim"), line.learning(), constraint)

    return _single(of_line)


_BUILDERS: dict[str, Builder] = {
    "input": _input,
    "output": _output,
    "output-layer": _output_layer,
    "tdnnf-layer": _tdnnf,
    "prefinal-layer": _prefinal,
    "fixed-affine-layer": _fixed_affine,
    "idct-layer": _idct,
    "delta-layer": _delta,
    "spec-augment-layer": _spec_augment,
    "combine-feature-maps-layer": _combine_feature_maps,
    "dim-range-component": _dim_range,
    "affine-layer": _matrix(initial.affine),
    "affine-component": _matrix(initial.affine),
    "linear-component": _matrix(initial.linear),
    "no-op-component": _single(lambda _, dim: initial.no_op(dim)),
    "batchnorm-component": _single(lambda line, dim: _operation("batchnorm", line, dim, dim)),
    "renorm-component": _single(lambda line, dim: _operation("renorm", line, dim, dim)),
}
