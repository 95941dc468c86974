"""The nnet3 file format, binary and text: a final.mdl, or a final.raw with no transitions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.nnet3.components import SUPPORTED, Component
from kjuicer.errors import KjuicerError, located
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.matrix import read_matrix, read_vector, write_array
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader, Writer, parse_numbers, reading, truncated, unexpected, writing

# A binary file does not say whether four bytes are an integer, a real number or a length.
_INTEGER_LISTS = ("TimeOffsets", "RequiredTimeOffsets", "Sizes", "ColumnMap")
_PAIRS = ("TimeHeightConvolution", "Offsets")
_INTEGERS = frozenset(
    """Dim BlockDim InputDim OutputDim NumBlocks Rank RankIn RankOut RankInOut UpdatePeriod
    TimePeriod TimeMaskMaxFrames SpecAugmentMaxRegions ZeroingInterval RecurrenceInterval
    NumSelfRepaired NumBackpropped CellDim RecurrentDim NumFiltersIn NumFiltersOut HeightIn
    HeightOut HeightSubsampleOut NumHeads KeyDim ValueDim NumLeftInputs NumRightInputs TimeStride
    NumLeftInputsRequired NumRightInputsRequired InputPeriod OutputPeriod LeftContext RightContext
    NumLogCountFeatures NumRepeats InputXDim InputYDim InputZDim FiltXDim FiltYDim FiltXStep
    FiltYStep InputVectorization PoolXSize PoolYSize PoolZSize PoolXStep PoolYStep
    PoolZStep""".split()  # noqa: SIM905
)
_VECTORS = frozenset(
    """BiasParams Params Bias Scales Offsets StatsMean StatsVar ValueAvg DerivAvg OderivRms
    ValueSum DerivSum SelfRepairConfig SelfRepairProb EntropyStats Output
    w_h""".split()  # noqa: SIM905
)
_MATRICES = ("LinearParams", "FilterParams", "PosteriorStats")
# Fields that are vectors in other components.
_OWN_MATRICES = {
    "Linear": ("Params",),
    "LstmNonlinearity": ("Params", "ValueAvg", "DerivAvg"),
    "GruNonlinearity": ("w_h",),
}
_CLIP_COUNTS = ("NumElementsClipped", "NumElementsProcessed")
_LONGEST_LINE = 1 << 20


@dataclass(frozen=True)
class NnetFile:
    transitions: TransitionModel | None
    config: list[str]
    components: dict[str, Component]
    context: tuple[int, int]
    priors: NDArray  # Empty for a chain model.


def load_nnet(name: Source) -> NnetFile:
    with reading(name) as reader:
        is_raw = reader.peek() and reader.stream.peek(7).startswith(b"<Nnet3>")
        return read_nnet(reader, None if is_raw else TransitionModel.read(reader))


def read_nnet(reader: Reader, transitions: TransitionModel | None) -> NnetFile:
    if (token := reader.expect("<Nnet3>", "<DIMENSION>", "<Nnet>")) != "<Nnet3>":
        kind = "a GMM" if token == "<DIMENSION>" else "an nnet2"
        raise KjuicerError(f"this is {kind} model, but an nnet3 model is needed")
    config: list[str] = []
    while (line := reader.stream.readline(_LONGEST_LINE)).strip() or (line and not config):
        config += filter(None, [line.decode("latin1").strip()])
    reader.expect("<NumComponents>")
    components = {}
    for _ in range(reader.count()):
        reader.expect("<ComponentName>")
        name = reader.token()
        with located(f"component {name}"):
            components[name] = _read_component(reader)
    reader.expect("</Nnet3>")
    if transitions is None:
        return NnetFile(None, config, components, (0, 0), np.zeros(0, np.float32))
    reader.expect("<LeftContext>")
    left = reader.integer()
    reader.expect("<RightContext>")
    right = reader.integer()
    reader.expect("<Priors>")
    return NnetFile(transitions, config, components, (left, right), read_vector(reader))


def _read_component(reader: Reader) -> Component:
    opening = reader.token()
    if not (opening.startswith("<") and opening.endswith("Component>")):
        raise unexpected("a component", opening)
    kind = opening[1:].removesuffix("Component>")
    if kind not in SUPPORTED:
        raise KjuicerError(
            f"{kind[:40]}Component is not supported; "
            "decode the output of Kaldi's nnet3-compute with latgen-faster-mapped"
        )
    fields: dict[str, list[Any]] = {}
    # Some old files close a component with its opening token.
    while (token := reader.token()) not in (f"</{kind}Component>", opening):
        if token[0] != "<" or token[-1] != ">":
            raise unexpected("a token", token)
        values = fields[token[1:-1]] = []
        while reader.peek() != b"<":
            values.append(_read_value(reader, kind, token[1:-1]))
    return Component(kind, fields)


def _read_value(reader: Reader, kind: str, name: str) -> Any:
    first = reader.peek()
    if not first:
        raise truncated()
    if name in _INTEGER_LISTS:
        return reader.integers()
    if (kind, name) == _PAIRS:
        return _read_pairs(reader)
    if name in _INTEGERS or (kind == "ClipGradient" and name in _CLIP_COUNTS):
        return reader.integer()
    if name in _MATRICES or name in _OWN_MATRICES.get(kind, ()):
        return read_matrix(reader)
    if name in _VECTORS:
        return read_vector(reader)
    return reader.boolean() if first in b"TF" else reader.real()


def _read_pairs(reader: Reader) -> NDArray:
    if reader.binary:
        return reader.array(np.int32, 2 * reader.count()).reshape(-1, 2)
    numbers = parse_numbers(reader.bracketed().replace(b",", b" ").split(), np.int32)
    if len(numbers) % 2:
        raise KjuicerError("<Offsets> ends in the middle of a pair: the file is corrupt")
    return numbers.reshape(-1, 2)


def _write_pairs(writer: Writer, pairs: NDArray) -> None:
    if writer.binary:
        writer.integer(len(pairs))
        writer.stream.write(pairs.tobytes())
    else:
        writer.token("[", *(f"{first},{second}" for first, second in pairs), "]")


def save_nnet(name: Source, nnet: NnetFile, binary: bool = True) -> None:
    with writing(name, binary) as writer:
        if nnet.transitions is not None:
            nnet.transitions.write(writer)
        writer.token("<Nnet3>")
        writer.stream.write("\n".join(["", *nnet.config, "", ""]).encode("latin1"))
        writer.token("<NumComponents>")
        writer.integer(len(nnet.components))
        writer.newline()
        for component_name, component in nnet.components.items():
            writer.token("<ComponentName>", component_name, f"<{component.kind}Component>")
            for field, values in component.fields.items():
                writer.token(f"<{field}>")
                for value in values:
                    _write_value(writer, component.kind, field, value)
            writer.line(f"</{component.kind}Component>")
        writer.token("</Nnet3>")
        if nnet.transitions is not None:
            for token, frames in zip(
                ("<LeftContext>", "<RightContext>"), nnet.context, strict=True
            ):
                writer.token(token)
                writer.integer(frames)
            writer.token("<Priors>")
            write_array(writer, nnet.priors)


def _write_value(writer: Writer, kind: str, field: str, value: Any) -> None:
    if field in _INTEGER_LISTS:
        writer.integers(value)
    elif (kind, field) == _PAIRS:
        _write_pairs(writer, value)
    elif isinstance(value, np.ndarray):
        write_array(writer, value)
    elif isinstance(value, bool):
        writer.stream.write((b"T" if value else b"F") + (b"" if writer.binary else b" "))
    elif isinstance(value, int):
        writer.integer(value)
    else:
        writer.real(value)
