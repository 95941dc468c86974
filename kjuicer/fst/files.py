"""Reading and writing FST files of any layout."""

from pathlib import Path
from typing import Literal

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.binary import Layout, read_binary, write_binary
from kjuicer.fst.fst import Fst
from kjuicer.fst.header import is_binary_fst, read_header
from kjuicer.fst.text import parse_text, write_text
from kjuicer.io.streams import Source, describe, open_input, open_output
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import stream_lines


def read_fst(
    name: Source,
    input_symbols: SymbolTable | None = None,
    output_symbols: SymbolTable | None = None,
) -> Fst:
    """Read a binary or text FST.

    Args:
        name: its file.
        input_symbols, output_symbols: a `SymbolTable` for each side, for text with symbols.

    Example::

        fst = kjuicer.read_fst("data/lang/G.fst")
    """
    with open_input(name) as stream:
        if is_binary_fst(stream):
            with located(describe(name)):
                return read_binary(stream)
        if stream.peek(2)[:2] == b"\0B":
            raise KjuicerError(f"{describe(name)}: expected an FST, found a Kaldi model or matrix")
        return parse_text(stream_lines(stream, describe(name)), input_symbols, output_symbols)


def read_words(directory: Path) -> SymbolTable:
    """The words.txt of a lang or graph directory. Vosk's have the words in an FST in its place."""
    for path in (directory / "HCLG.fst", directory / "Gr.fst"):
        if path.exists() and not (directory / "words.txt").exists():
            with open_input(path) as stream, located(path):
                if is_binary_fst(stream) and (words := read_header(stream).output_symbols):
                    return words
    return SymbolTable.read(directory / "words.txt")


def write_fst(name: Source, fst: Fst, layout: Layout | Literal["text"] = "vector") -> None:
    """Write an FST in OpenFst's format.

    Args:
        name: the file.
        fst: an `Fst`.
        layout: "vector", "const", "aligned" (const) or "text".

    Example::

        kjuicer.write_fst("G.txt", fst, layout="text")
    """
    with open_output(name) as stream:
        if layout == "text":
            write_text(stream, fst)
        else:
            write_binary(stream, fst, layout)
