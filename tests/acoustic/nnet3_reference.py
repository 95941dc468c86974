"""Random nnet3 networks, and their output by the book: one node and one frame at a time, in NumPy.

A network is given as a config for Kaldi's nnet3-init. This shares no code with the package.
"""

import re
from functools import cache

import numpy as np


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def spell(array):
    return "[\n" + "\n".join(" ".join(map(str, row)) for row in np.atleast_2d(array)) + " ]"


def numbers(text):
    return [int(word) for word in text.split(",")]


def letter(truth):
    return "T" if truth else "F"


class Settings(dict):
    def __getattr__(self, name):
        return int(self[name.replace("_", "-")])

    def flag(self, name, default):
        return self.get(name, str(default)).lower() == "true"


def framewise(fields, function):
    """A kind gives its fields, and a function of `read` and t, which is None if it lacks input."""
    return fields, lambda read, t: None if (x := read(t)) is None else function(x)


def weights(rng, *shape):
    return rng.normal(size=shape) / np.sqrt(shape[-1])


def affine(s, rng):
    w, b = weights(rng, s.output_dim, s.input_dim), weights(rng, s.output_dim)
    return framewise(f"<LinearParams> {spell(w)} <BiasParams> {spell(b)}", lambda x: w @ x + b)


def linear(s, rng):
    w = weights(rng, s.output_dim, s.input_dim)
    return framewise(f"<Params> {spell(w)}", lambda x: w @ x)


def tdnn(s, rng):
    offsets = numbers(s["time-offsets"])
    w = weights(rng, s.output_dim, s.input_dim * len(offsets))
    b = weights(rng, s.output_dim) if s.flag("use-bias", True) else np.zeros(0)

    def compute(read, t):
        frames = [read(t + n) for n in offsets]
        if all(x is not None for x in frames):
            return w @ np.concatenate(frames) + (b if len(b) else 0)

    fields = f"<TimeOffsets> {spell(offsets)} <LinearParams> {spell(w)} <BiasParams> {spell(b)}"
    return fields, compute


def plain(function):
    return lambda s, rng: framewise(f"<Dim> {s.dim}", function)


def scale(s, rng):
    w = rng.normal(size=s.dim)
    return framewise(f"<Params> {spell(w)}", lambda x: w * x)


def offset(s, rng):
    b = rng.normal(size=s.dim)
    return framewise(f"<Offsets> {spell(b)}", lambda x: b + x)


def scale_and_offset(s, rng):
    w, b = rng.normal(size=(2, int(s.get("block-dim", s.dim))))
    fields = f"<Dim> {s.dim} <Scales> {spell(w)} <Offsets> {spell(b)}"
    return framewise(fields, lambda x: (x.reshape(-1, len(w)) * w + b).ravel())


def batch_norm(s, rng):
    block, target = int(s.get("block-dim", s.dim)), float(s.get("target-rms", 1))
    mean, variance = rng.normal(size=block) / 3, rng.uniform(0.5, 2, size=block)
    return framewise(
        f"<Dim> {s.dim} <BlockDim> {block} <Epsilon> 0.001 <TargetRms> {target} <Count> 5 "
        f"<StatsMean> {spell(mean)} <StatsVar> {spell(variance)}",
        lambda x: (target * (x.reshape(-1, block) - mean) / np.sqrt(variance + 0.001)).ravel(),
    )


def normalize(s, rng):
    target = float(s.get("target-rms", 1))
    return framewise(
        f"<InputDim> {s.dim} <TargetRms> {target}",
        lambda x: target * x / np.sqrt(max(np.mean(x * x), 1e-20)),
    )


def truncation(s, rng):
    factor = float(s.get("scale", 1))
    return framewise(f"<Dim> {s.dim} <Scale> {factor}", lambda x: factor * x)


def dropout(s, rng):
    share = float(s["dropout-proportion"])
    return framewise(f"<Dim> {s.dim} <DropoutProportion> {share}", lambda x: (1 - share) * x)


def dropout_mask(s, rng):
    share = float(s["dropout-proportion"])
    fields = f"<OutputDim> {s.output_dim} <DropoutProportion> {share} <TestMode> F"
    return fields, lambda read, t: np.full(s.output_dim, 1 - share)


def constant(s, rng):
    output = rng.normal(size=s.output_dim)
    return f"<Output> {spell(output)} <IsUpdatable> T", lambda read, t: output


def product(s, rng):
    fields = f"<InputDim> {s.input_dim} <OutputDim> {s.output_dim}"
    return framewise(fields, lambda x: x[: s.output_dim] * x[s.output_dim :])


def sum_block(s, rng):
    fields = f"<InputDim> {s.input_dim} <OutputDim> {s.output_dim} <Scale> {s['scale']}"
    return framewise(fields, lambda x: float(s["scale"]) * x.reshape(-1, s.output_dim).sum(0))


def permute(s, rng):
    columns = numbers(s["column-map"])
    return framewise(f"<ColumnMap> {spell(columns)}", lambda x: x[columns])


def lstm(s, rng):
    n, has_masks = s.cell_dim, s.flag("use-dropout", False)
    peepholes = rng.normal(size=(3, n))

    def compute(x):
        i, f, g, o, c = x[: 5 * n].reshape(5, n)
        masks = x[5 * n :] if has_masks else np.ones(3)
        i, f = sigmoid(i + peepholes[0] * c), sigmoid(f + peepholes[1] * c)
        c = masks[1] * f * c + masks[0] * i * np.tanh(g)
        return np.r_[c, masks[2] * sigmoid(o + peepholes[2] * c) * np.tanh(c)]

    return framewise(
        f"<Params> {spell(peepholes)} <ValueAvg> {spell(np.ones((5, n)))} <DerivAvg> [ ] "
        f"<SelfRepairConfig> [ 1 2 ] <UseDropout> {letter(has_masks)} <Count> 0",
        compute,
    )


def gru(s, rng):
    n, r = s.cell_dim, int(s.get("recurrent-dim", s.cell_dim))
    w = weights(rng, n, r)

    def compute(x):
        z, reset, part, c = x[:n], x[n : n + r], x[n + r : 2 * n + r], x[2 * n + r : 3 * n + r]
        h = np.tanh(part + w @ (reset * x[-r:]))
        return np.r_[h, (1 - z) * h + z * c]

    return framewise(f"<CellDim> {n} <RecurrentDim> {r} <w_h> {spell(w)}", compute)


def output_gru(s, rng):
    w = rng.normal(size=s.cell_dim)

    def compute(x):
        z, part, c = x.reshape(3, -1)
        h = np.tanh(part + w * c)
        return np.r_[h, (1 - z) * h + z * c]

    return framewise(f"<CellDim> {s.cell_dim} <w_h> {spell(w)} <RankInOut> 2 3", compute)


def time_height(s, rng):
    times, step = numbers(s["time-offsets"]), int(s.get("height-subsample-out", 1))
    required = numbers(s.get("required-time-offsets") or s["time-offsets"])
    pairs = [(dt, dh) for dt in times for dh in numbers(s["height-offsets"])]
    w = weights(rng, s.num_filters_out, len(pairs) * s.num_filters_in)
    b = weights(rng, s.num_filters_out)

    def compute(read, t):
        if any(read(t + dt) is None for dt in required):
            return None
        output = np.tile(b, (s.height_out, 1))
        for (dt, dh), block in zip(pairs, np.split(w, len(pairs), axis=1), strict=True):
            for h in range(s.height_out if (x := read(t + dt)) is not None else 0):
                if 0 <= h * step + dh < s.height_in:
                    output[h] += block @ x.reshape(s.height_in, -1)[h * step + dh]
        return output.ravel()

    return (
        f"<Model> <ConvolutionModel> <NumFiltersIn> {s.num_filters_in} <NumFiltersOut> {len(b)} "
        f"<HeightIn> {s.height_in} <HeightOut> {s.height_out} <HeightSubsampleOut> {step} "
        f"<Offsets> [ {' '.join(f'{dt},{dh}' for dt, dh in pairs)} ] "
        f"<RequiredTimeOffsets> {spell(required)} </ConvolutionModel> "
        f"<LinearParams> {spell(w)} <BiasParams> {spell(b)} <AlphaInOut> 4 4"
    ), compute


def old_convolution(s, rng):
    nx, ny, nz, fx, fy = s.input_x_dim, s.input_y_dim, s.input_z_dim, s.filt_x_dim, s.filt_y_dim
    w, b = weights(rng, s.num_filters, fx * fy * nz), weights(rng, s.num_filters)
    is_zyx = s["input-vectorization-order"] == "zyx"

    def compute(frame):
        cube = frame.reshape(nx, ny, nz) if is_zyx else frame.reshape(nx, nz, ny).swapaxes(1, 2)
        xs, ys = range(0, nx - fx + 1, s.filt_x_step), range(0, ny - fy + 1, s.filt_y_step)
        return np.ravel([w @ cube[x : x + fx, y : y + fy].ravel() + b for x in xs for y in ys])

    return framewise(
        f"<InputXDim> {nx} <InputYDim> {ny} <InputZDim> {nz} <FiltXDim> {fx} <FiltYDim> {fy} "
        f"<FiltXStep> {s.filt_x_step} <FiltYStep> {s.filt_y_step} <InputVectorization> "
        f"{int(is_zyx)} <FilterParams> {spell(w)} <BiasParams> {spell(b)}",
        compute,
    )


def max_pooling(s, rng):
    dims, sizes, steps = (numbers(s[name]) for name in ("dims", "sizes", "steps"))
    xs, ys, zs = (
        [slice(first, first + size) for first in range(0, dim - size + 1, step)]
        for dim, size, step in zip(dims, sizes, steps, strict=True)
    )
    fields = " ".join(
        f"<Input{axis}Dim> {dims[n]} <Pool{axis}Size> {sizes[n]} <Pool{axis}Step> {steps[n]}"
        for n, axis in enumerate("XYZ")
    )
    pools = [(x, y, z) for x in xs for y in ys for z in zs]
    return framewise(fields, lambda x: np.array([x.reshape(dims)[pool].max() for pool in pools]))


def attention(s, rng):
    left, right, keys, values = s.num_left_inputs, s.num_right_inputs, s.key_dim, s.value_dim
    must_left, must_right = (int(s.get(f"num-{x}-inputs-required", -1)) for x in ("left", "right"))
    must_left = left if must_left < 0 else must_left
    must_right = right if must_right < 0 else must_right
    shows_context = s.flag("output-context", True)

    def compute(read, t):
        frames = {n: read(t + n * s.time_stride) for n in range(-left, right + 1)}
        if any(frames[n] is None for n in range(-must_left, must_right + 1)):
            return None
        frames = np.array([0 * frames[0] if x is None else x for x in frames.values()])
        output = []
        for head in np.split(frames, s.num_heads, axis=1):
            query, biases = np.split(head[left, keys + values :], [keys])
            shares = np.exp(0.7 * head[:, :keys] @ query + biases)
            shares /= shares.sum()
            output += [shares @ head[:, keys : keys + values], shares if shows_context else []]
        return np.concatenate(output)

    return (
        f"<NumHeads> {s.num_heads} <KeyDim> {keys} <ValueDim> {values} <NumLeftInputs> {left} "
        f"<NumRightInputs> {right} <TimeStride> {s.time_stride} <NumLeftInputsRequired> "
        f"{must_left} <NumRightInputsRequired> {must_right} <OutputContext> "
        f"{letter(shows_context)} <KeyScale> 0.7 <EntropyStats> [ ] <PosteriorStats> [ ]"
    ), compute


def present(read, times):
    return np.array([x for x in map(read, times) if x is not None])


def extraction(s, rng):
    has_squares = s.flag("include-variance", True)

    def compute(read, t):
        first = t // s.output_period * s.output_period
        if len(x := present(read, range(first, first + s.output_period, s.input_period))):
            return np.r_[len(x), x.sum(0), (x * x).sum(0) if has_squares else []]

    return (
        f"<InputDim> {s.input_dim} <InputPeriod> {s.input_period} "
        f"<OutputPeriod> {s.output_period} <IncludeVarinance> {letter(has_squares)}"
    ), compute


def pooling(s, rng):
    has_stddevs, counts = s.flag("output-stddevs", True), s.num_log_count_features

    def compute(read, t):
        times = range(t - s.left_context, t + s.right_context + 1, s.input_period)
        if not len(x := present(read, times)):
            return None
        count, means = x[:, 0].sum(), x[:, 1:].sum(0) / x[:, 0].sum()
        if has_stddevs:
            mean, square = means.reshape(2, -1)
            means = np.r_[mean, np.sqrt(np.maximum(square - mean * mean, 1e-3))]
        return np.r_[[np.log(count)] * counts, means]

    return (
        f"<InputDim> {s.input_dim} <InputPeriod> {s.input_period} <LeftContext> {s.left_context} "
        f"<RightContext> {s.right_context} <NumLogCountFeatures> {counts} "
        f"<OutputStddevs> {letter(has_stddevs)} <VarianceFloor> 1e-3"
    ), compute


KINDS = {
    "NaturalGradientAffine": affine,
    "FixedAffine": affine,
    "Linear": linear,
    "Tdnn": tdnn,
    "RectifiedLinear": plain(lambda x: np.maximum(x, 0)),
    "Sigmoid": plain(sigmoid),
    "Tanh": plain(np.tanh),
    "LogSoftmax": plain(lambda x: x - np.log(np.exp(x).sum())),
    "NoOp": plain(lambda x: x),
    "GeneralDropout": plain(lambda x: x),
    "SpecAugmentTimeMask": plain(lambda x: x),
    "NaturalGradientPerElementScale": scale,
    "PerElementOffset": offset,
    "ScaleAndOffset": scale_and_offset,
    "BatchNorm": batch_norm,
    "Normalize": normalize,
    "BackpropTruncation": truncation,
    "Dropout": dropout,
    "DropoutMask": dropout_mask,
    "Constant": constant,
    "ElementwiseProduct": product,
    "SumBlock": sum_block,
    "Permute": permute,
    "LstmNonlinearity": lstm,
    "GruNonlinearity": gru,
    "OutputGruNonlinearity": output_gru,
    "TimeHeightConvolution": time_height,
    "Convolution": old_convolution,
    "Maxpooling": max_pooling,
    "RestrictedAttention": attention,
    "StatisticsExtraction": extraction,
    "StatisticsPooling": pooling,
}


def all_of(combine, parts):
    def compute(t):
        values = []
        for part in parts:
            values.append(part(t))
            if values[-1] is None:
                return None
        return combine(values)

    return compute


# Each makes a function of the time.
DESCRIPTORS = {
    "Append": lambda *parts: all_of(np.concatenate, parts),
    "Sum": lambda *parts: all_of(sum, parts),
    "Scale": lambda factor, part: all_of(lambda values: factor * values[0], [part]),
    "Const": lambda value, dim: lambda t: np.full(dim, float(value)),
    "Offset": lambda part, n, x=0: lambda t: part(t + n),
    "Round": lambda part, n: lambda t: part(t // n * n),
    "Switch": lambda *parts: lambda t: parts[t % len(parts)](t),
    "Failover": lambda a, b: lambda t: b(t) if (x := a(t)) is None else x,
    "ReplaceIndex": lambda part, index, value: lambda t: part(value),
}


class Reference:
    """A network with random parameters. `text` is its file.

    Args:
        zeros: for each IfDefined(x) in the config, the dimension of x by its node's name.
    """

    def __init__(self, config, zeros=None, seed=0):
        rng, self.zeros = np.random.default_rng(seed), zeros or {}
        self.is_backward = not re.search(r"IfDefined\(Offset\([\w.-]+, -", config)
        self.components, self.nodes, lines, bodies = {}, {}, [], []
        for line in filter(None, map(str.strip, config.splitlines())):
            kind, *pairs = re.split(r"\s+([\w-]+)=", line)
            s = Settings(zip(pairs[::2], pairs[1::2], strict=True))
            if kind == "component":
                fields, self.components[s["name"]] = KINDS[s["type"][:-9]](s, rng)
                bodies += [f"<ComponentName> {s['name']} <{s['type']}> {fields} </{s['type']}>"]
            else:
                self.nodes[s["name"]] = s
                lines.append(line)
        self.text = "\n".join(
            ["<Nnet3>", *lines, "", f"<NumComponents> {len(bodies)}", *bodies, "</Nnet3> "]
        )

    def output(self, features, times, window, ivector=None):
        """The output at `times`, if the frames from window[0] to window[1] are given."""

        @cache
        def value(name, t):
            if name == "ivector":
                return ivector
            if name == "input":
                is_given = window[0] <= t <= window[1]
                return features[min(max(t, 0), len(features) - 1)] if is_given else None
            s = self.nodes[name]
            if "input-node" in s:
                x = value(s["input-node"], t)
                return None if x is None else x[s.dim_offset : s.dim_offset + s.dim]
            read = reader(s["input"])
            return self.components[s["component"]](read, t) if "component" in s else read(t)

        def node(name):
            return lambda t: value(name, t)

        def if_defined(dim, part):
            return DESCRIPTORS["Failover"](part, DESCRIPTORS["Const"](0, dim))

        @cache
        def reader(text):
            first_name = r"IfDefined\((?=.*?\b([a-z][\w.-]*))"
            text = re.sub(first_name, lambda m: f"IfDefined({self.zeros[m[1]]}, ", text)
            text = re.sub(r"(?<![\w.])[a-z][\w.-]*", lambda m: f"node('{m[0]}')", text)
            return eval(text, DESCRIPTORS | {"node": node, "IfDefined": if_defined})

        for t in sorted(range(*window), reverse=self.is_backward):  # Keeps the recursion shallow.
            for name in self.zeros:
                value(name, t)
        return np.array([value("output", t) for t in times], float)
