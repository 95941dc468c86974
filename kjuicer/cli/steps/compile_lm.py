"""Compile a language model into a file that opens at once.

LM is an ARPA file, G.fst or G.carpa. COMPILED has the spellings of its words, and so serves any
lexicon. If its name ends in .carpa, it is Kaldi's format instead, made from an ARPA file as
utils/build_const_arpa_lm.sh does.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.io.outputs import (
    refuse_own_input,
)
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_int
from kjuicer.lm.arpa import read_arpa
from kjuicer.lm.carpa import write_carpa
from kjuicer.lm.compiled import write_compiled
from kjuicer.lm.files import as_lm, read_any
from kjuicer.log import logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class CompileOptions(Options):
    lang: str | None = option(
        None, "The folder with the words.txt of a G.fst or G.carpa. By default, that file's own."
    )


ARGUMENTS = "LM COMPILED"
OPTIONS = (CompileOptions(),)


def _words(lang: Path) -> SymbolTable:
    if not (lang / "words.txt").exists():
        raise KjuicerError(f"{lang / 'words.txt'}: no such file; give its folder as --lang")
    return SymbolTable.read(lang / "words.txt")


def run(call: Call) -> None:
    source, target = call.arguments
    refuse_own_input(target, source)
    given = call[CompileOptions].lang
    if target.endswith(".carpa"):
        lang = Path(given or Path(target).parent)
        words, oov = _words(lang), lang / "oov.int"
        write_carpa(target, read_arpa(source), words, read_int(oov) if oov.exists() else -1)
        logger.info("Wrote %s", target)
        return
    model = read_any(source)
    if getattr(model, "spellings", None) is None:
        words = _words(Path(given or Path(source).parent))
        lm = as_lm(model, words, source).spelled_from(words)
    else:
        lm = as_lm(model, None, source)
    write_compiled(target, lm)
    logger.info("Wrote %s, with %d states and %d arcs", target, lm.num_states, lm.num_arcs)
