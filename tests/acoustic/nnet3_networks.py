"""Small networks with each kind of layer that speech recognition uses. All take 6 features."""

from tests.acoustic.nnet3_reference import Reference


def node(name, kind, source, settings=""):
    return (
        f"component name={name} type={kind}Component {settings}\n"
        f"component-node name={name} component={name} input={source}\n"
    )


def affine(name, source, inputs, outputs):
    return node(name, "NaturalGradientAffine", source, f"input-dim={inputs} output-dim={outputs}")


def then(name, source, dim, *kinds):
    """Components in a row. The last is `name`."""
    names = [f"{name}.{n}" for n in range(len(kinds) - 1)] + [name]
    steps = zip(names, kinds, [source, *names], strict=False)
    return "".join(node(*step, f"dim={dim} scale=0.9 dropout-proportion=0.2") for step in steps)


def columns(name, source, first, dim):
    return f"dim-range-node name={name} input-node={source} dim-offset={first} dim={dim}\n"


def product(name, first, second, dim=5):
    sizes = f"input-dim={2 * dim} output-dim={dim}"
    return node(name, "ElementwiseProduct", f"Append({first}, {second})", sizes)


def gate(name, kind, source, inputs, dim=5):
    return affine(f"{name}.w", source, inputs, dim) + then(name, f"{name}.w", dim, kind)


def past(name, delay):
    return f"IfDefined(Offset({name}, {delay}))"


def conv(name, source, filters, heights, more=""):
    sizes = "num-filters-in={} num-filters-out={} height-in={} height-out={}"
    offsets = "height-offsets=-1,0,1 time-offsets=-1,0,2"
    settings = f"{sizes.format(*filters, *heights)} {offsets} {more}"
    return node(name, "TimeHeightConvolution", source, settings)


def tdnnf(name, source, stride):
    sizes = "input-dim={} output-dim={} time-offsets={}"
    return (
        node(f"{name}.l", "Tdnn", source, sizes.format(70, 3, f"-{stride},0 use-bias=false"))
        + node(f"{name}.a", "Tdnn", f"{name}.l", sizes.format(3, 70, f"0,{stride}"))
        + then(f"{name}.d", f"{name}.a", 70, "RectifiedLinear", "BatchNorm", "GeneralDropout")
        + then(name, f"Sum(Scale(0.66, {source}), {name}.d)", 70, "NoOp")
    )


def fast_lstmp(name, source, delay):
    """With dropout masks, whose node names itself as its input. The state is 5 + 2 values."""
    inputs = f"Append({name}.w, {past(f'{name}.c', delay)}, {name}.mask)"
    return (
        affine(f"{name}.w", f"Append({source}, {past(f'{name}.r', delay)})", 8, 20)
        + node(f"{name}.mask", "DropoutMask", f"{name}.mask", "output-dim=3 dropout-proportion=0.1")
        + node(f"{name}.n", "LstmNonlinearity", inputs, "cell-dim=5 use-dropout=true")
        + columns(f"{name}.c0", f"{name}.n", 0, 5)
        + columns(f"{name}.m", f"{name}.n", 5, 5)
        + affine(name, f"{name}.m", 5, 6)
        + columns(f"{name}.r0", name, 0, 2)
        + then(f"{name}.s", f"Append({name}.c0, {name}.r0)", 7, "BackpropTruncation")
        + columns(f"{name}.c", f"{name}.s", 0, 5)
        + columns(f"{name}.r", f"{name}.s", 5, 2)
    )


def composed_lstm(delay):
    both = f"Append(input, {past('m', delay)})"
    return (
        then("peep", past("c", delay), 5, "NaturalGradientPerElementScale")
        + affine("f.w", both, 11, 5)
        + then("f", "Sum(f.w, peep)", 5, "Sigmoid")
        + "".join(gate(n, "Tanh" if n == "g" else "Sigmoid", both, 11) for n in "igo")
        + product("kept", "f", past("c", delay))
        + product("new", "i", "g")
        + then("c", "Sum(kept, new)", 5, "BackpropTruncation")
        + then("h", "c", 5, "Tanh")
        + product("m", "o", "h")
    )


def composed_gru(delay):
    state = past("s", delay)
    return (
        "".join(gate(name, "Sigmoid", f"Append(input, {state})", 11) for name in "zr")
        + product("reset", "r", state)
        + gate("h", "Tanh", "Append(input, reset)", 11)
        + product("new", "h", "Sum(Scale(-1.0, z), Const(1.0, 5))")
        + product("kept", "z", state)
        + then("s", "Sum(new, kept)", 5, "NoOp", "Dropout")
    )


def fast_gru(projected):
    state = past("s" if projected else "c", -3)
    dim = 2 if projected else 5
    inputs = f"Append(z, r, p, {past('c', -3)}{f', {state}' if projected else ''})"
    return (
        gate("z", "Sigmoid", f"Append(input, {state})", 6 + dim)
        + gate("r", "Sigmoid", f"Append(input, {state})", 6 + dim, dim)
        + affine("p", "Append(Offset(input, -1), Offset(input, 2))", 12, 5)
        + node("n", "GruNonlinearity", inputs, f"cell-dim=5 recurrent-dim={dim}")
        + columns("c", "n", 5, 5)
        + gate("s", "Normalize", "c", 5, 2)
    )


def statistics(squares):
    return (
        affine("w", "input", 6, 6)
        + node(
            "sums",
            "StatisticsExtraction",
            "w",
            f"input-dim=6 input-period=3 output-period=6 include-variance={squares}",
        )
        + node(
            "pool",
            "StatisticsPooling",
            "sums",
            f"input-dim={13 if squares else 7} input-period=6 left-context=12 right-context=6 "
            f"num-log-count-features={int(squares)} output-stddevs={squares}",
        )
    )


def attention(more):
    sizes = "num-heads=2 key-dim=2 value-dim=3 num-left-inputs=2 num-right-inputs=1 time-stride=2"
    return affine("w", "input", 6, 22) + node("a", "RestrictedAttention", "w", f"{sizes} {more}")


def old_convolution(order):
    return node(
        "c",
        "Convolution",
        "Append(Offset(input, -1), input, Offset(input, 1), Offset(input, 2))",
        "input-x-dim=4 input-y-dim=3 input-z-dim=2 filt-x-dim=2 filt-y-dim=2 filt-x-step=2 "
        f"filt-y-step=1 num-filters=3 input-vectorization-order={order}",
    ) + node("p", "Maxpooling", "c", "dims=2,2,3 sizes=1,2,2 steps=1,1,1")


DELTAS = "Append(n, Sum(Offset(Scale(-1, n), -1), Offset(n, 1)), ReplaceIndex(ivector, t, 0))"
# For each network: its layers, its output, and the dimensions of what IfDefined reads.
_NETWORKS = {
    "tdnnf": (
        "input-node name=ivector dim=2\n"
        + then("n", "input", 6, "BatchNorm", "SpecAugmentTimeMask")
        + node("lda", "FixedAffine", DELTAS, "input-dim=14 output-dim=14")
        + affine("w", "lda", 14, 70)
        + then("t1", "w", 70, "RectifiedLinear", "BatchNorm", "Dropout")
        + tdnnf("t2", "t1", 1)
        + tdnnf("t3", "t2", 3)
        + node("l", "Linear", "t3", "input-dim=70 output-dim=9")
        + then("so", "l", 9, "ScaleAndOffset", "RectifiedLinear", "ScaleAndOffset")
        + then("o", "so", 9, "PerElementOffset", "LogSoftmax"),
        "o",
        {},
    ),
    "residual": (
        conv("c1", "input", (1, 2), (6, 6))
        + then("r", "c1", 12, "RectifiedLinear")
        + node("b", "BatchNorm", "r", "dim=12 block-dim=2")
        + conv("c2", "b", (2, 2), (6, 6), "required-time-offsets=0")
        + conv("c3", "Sum(c1, c2)", (2, 4), (6, 3), "height-subsample-out=2")
        + node("mean", "SumBlock", "c3", "input-dim=12 output-dim=4 scale=0.33")
        + node("p", "Permute", "mean", "column-map=1,2,3,0"),
        "p",
        {},
    ),
    "convolution zyx": (old_convolution("zyx"), "p", {}),
    "convolution yzx": (old_convolution("yzx"), "p", {}),
    "two lstms": (
        fast_lstmp("a", "input", -2) + fast_lstmp("b", "Sum(Offset(a, -1), Offset(a, 3))", -3),
        "Offset(b, 5)",
        {"a.c": 5, "a.r": 2, "b.c": 5, "b.r": 2},
    ),
    "blstm": (
        fast_lstmp("a", "input", -3) + fast_lstmp("b", "input", 3),
        "Append(a, b)",
        {"a.c": 5, "a.r": 2, "b.c": 5, "b.r": 2},
    ),
    "composed lstm": (composed_lstm(-1), "m", {"c": 5, "m": 5}),
    "backward composed lstm": (composed_lstm(2), "m", {"c": 5, "m": 5}),
    "composed gru": (composed_gru(-4), "s", {"s": 5}),
    "backward composed gru": (composed_gru(1), "s", {"s": 5}),
    "gru": (fast_gru(False), "s", {"c": 5}),
    "projected gru": (fast_gru(True), "Append(c, s)", {"c": 5, "s": 2}),
    "output gru": (
        gate("z", "Sigmoid", f"Append(input, {past('c', -1)})", 11)
        + affine("p", "input", 6, 5)
        + node("n", "OutputGruNonlinearity", f"Append(z, p, {past('c', -1)})", "cell-dim=5")
        + columns("c", "n", 5, 5),
        "c",
        {"c": 5},
    ),
    "attention": (attention("output-context=false"), "a", {}),
    "padded attention": (
        attention("num-left-inputs-required=1 num-right-inputs-required=0"),
        "a",
        {},
    ),
    "means": (statistics(False), "Append(Offset(input, 2), Round(pool, 6))", {}),
    "deviations": (statistics(True), "Append(input, Round(pool, 6))", {}),
    "initial state": (
        gate("s", "Tanh", "Append(input, Failover(Offset(s, -2), Const(0.5, 5)))", 11),
        "Switch(s, Scale(2, s))",
        {},
    ),
    "failover": (
        node("k", "Constant", "k", "output-dim=5")
        + gate("s", "Tanh", "Append(input, Failover(Offset(s, -2), k))", 11),
        "Switch(s, Failover(Offset(s, 4), Scale(2, s)))",
        {},
    ),
}
NETWORKS = {
    name: Reference(f"input-node name=input dim=6\n{layers}output-node name=output input={o}", dims)
    for name, (layers, o, dims) in _NETWORKS.items()
}
