"""What the lattice programs share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from kjuicer.cli.tables import for_each
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.specifiers import is_table
from kjuicer.io.streams import open_output
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table_writer import table_writer
from kjuicer.io.words import Word, ctm_lines
from kjuicer.lattice.files import LATTICE, converted
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import log_plain, logger
from kjuicer.options import Options, option

_LARGEST_WEIGHT = 1e10


def weight(default: float, help: str) -> float:
    """An option that multiplies costs, or adds to them."""
    return option(default, help, minimum=-_LARGEST_WEIGHT, maximum=_LARGEST_WEIGHT)


@dataclass(frozen=True, kw_only=True)
class AcousticScale(Options):
    acoustic_scale: float = weight(1.0, "Weight of the acoustic costs.")


@dataclass(frozen=True, kw_only=True)
class InvertibleScale(AcousticScale):
    inv_acoustic_scale: float = option(
        1.0, "The same as its inverse, the LM weight.", minimum=1 / _LARGEST_WEIGHT
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.acoustic_scale != 1 and self.inv_acoustic_scale != 1:
            raise KjuicerError("give --acoustic-scale or --inv-acoustic-scale, not both")

    @property
    def value(self) -> float:
        return self.acoustic_scale / self.inv_acoustic_scale


@dataclass(frozen=True, kw_only=True)
class LmScale(Options):
    lm_scale: float = weight(1.0, "Weight of the graph costs.")


@dataclass(frozen=True, kw_only=True)
class Penalty(Options):
    word_ins_penalty: float = weight(0.0, "A cost for each word. Higher gives fewer words.")


@dataclass(frozen=True, kw_only=True)
class Beam(Options):
    beam: float = option(10.0, "Keep the paths this close to the best, after scaling.", minimum=0)


@dataclass(frozen=True, kw_only=True)
class Encoding(Options):
    write_compact: bool = option(True, "Write CompactLattice. If false, a state-level Lattice.")


@dataclass(frozen=True, kw_only=True)
class Transcripts(Options):
    word_symbol_table: str | None = option(None, "words.txt, to log each transcript.")


@dataclass(frozen=True, kw_only=True)
class FrameShift(Options):
    frame_shift: float = option(0.01, "Seconds between frames.", above=0, maximum=1e6)

    @property
    def digits(self) -> int:
        """The decimals that Kaldi prints, or up to 4 where those would round a frame's time.

        Kaldi holds 0.01 in single precision, just under 0.01.
        """
        least = 2 if self.frame_shift > 0.01 else 3
        exact = (n for n in range(least, 4) if round(self.frame_shift, n) == self.frame_shift)
        return next(exact, 4)


def map_lattices(
    source: str, target: str, change: Callable[[Lattice], Lattice], compact: bool = True
) -> None:
    """Write each lattice of a table, changed."""
    with table_writer(target, LATTICE) as write:
        for_each(source, LATTICE, lambda key, old: write(key, converted(change(old), compact)))


def check_whole(is_whole: bool, output_error_lats: bool) -> None:
    """For a word-aligned lattice: warn of one that is cut short, or fail it."""
    if not is_whole:
        fault = "a path ends inside a word or a silence; was the audio cut short?"
        if not output_error_lats:
            raise UtteranceError(fault)
        logger.warning("%s", fault)


def transcript_logger(options: Transcripts) -> Callable[[str, list[int]], None]:
    """A function that logs a heading and words, if there is a symbol table."""
    if not options.word_symbol_table:
        return lambda heading, words: None
    symbols = SymbolTable.read(options.word_symbol_table)
    return lambda heading, words: log_plain(" ".join([heading, *map(symbols.symbol, words)]))


@contextmanager
def ctm_writer(name: str, frame_shift: float, digits: int) -> Iterator[Callable[..., None]]:
    """Yield ``write(key, start, end, label[, confidence])``, which takes times in frames."""
    if is_table(name):
        raise KjuicerError(f"'{name}': a CTM is a plain file; write for example 1.ctm or -")
    with open_output(name) as stream:

        def write(key: str, start: float, end: float, label: int, *confidence: float) -> None:
            word = Word(str(label), start * frame_shift, end * frame_shift, *confidence)
            stream.write(ctm_lines(key, [word], digits, digits).encode())

        yield write
