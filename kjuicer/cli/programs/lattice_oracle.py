"""Find the path of each lattice that has the fewest word errors, and the oracle WER."""

from dataclasses import dataclass

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import Transcripts, transcript_logger
from kjuicer.cli.tables import for_each
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.io.codecs import INTEGERS, Codec, object_codec
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import RandomTable
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import Line, read_lines
from kjuicer.io.tokens import Reader, Writer
from kjuicer.lattice.files import LATTICE, converted
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.paths import oracle_path
from kjuicer.log import logger
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class OracleOptions(Transcripts):
    wildcard_symbols: str = option("", "Word ids that count as no word, as in 1:2:3.")
    wildcard_symbols_list: str | None = option(None, "A file of such words, one a line.")
    write_lattices: str | None = option(None, "A wspecifier for the paths, as lattices.")

    def wildcards(self) -> set[int]:
        line = Line("--wildcard-symbols", 1, self.wildcard_symbols)
        ids = {line.to_int(field) for field in line.text.split(":") if field}
        if self.wildcard_symbols_list:
            if not self.word_symbol_table:
                raise KjuicerError("--wildcard-symbols-list needs --word-symbol-table")
            words = SymbolTable.read(self.word_symbol_table)
            ids |= {words.id(line.text) for line in read_lines(self.wildcard_symbols_list)}
        return ids | {0}


ARGUMENTS = "LATTICE_RSPECIFIER REFERENCE_RSPECIFIER WORDS_WSPECIFIER [ERRORS_WSPECIFIER]"
OPTIONS = (OracleOptions(),)


def _write_count(writer: Writer, count: int) -> None:
    writer.integer(count)
    writer.newline()


_COUNT: Codec[int] = object_codec(Reader.integer, _write_count)


def run(call: Call) -> None:
    lattices, reference_table, words_table, errors_table = call.arguments
    options = call[OracleOptions]
    wildcards, log_words, c = options.wildcards(), transcript_logger(options), ErrorCounts()
    with (
        RandomTable(reference_table, INTEGERS) as references,
        table_writer(words_table, INTEGERS) as write_words,
        table_writer(errors_table, _COUNT) as write_errors,
        table_writer(options.write_lattices, LATTICE) as write_path,
    ):

        def write_oracle(key: str, lattice: Lattice) -> None:
            if (given := references.get(key)) is None:
                raise UtteranceError(f"{references.name} has no reference")
            reference = [word for word in given.tolist() if word not in wildcards]
            path = oracle_path(lattice, reference, 1.0, wildcards)
            words = [word for word in path.best_path().words if word not in wildcards]
            before = c.errors
            c.add(reference, words)
            write_words(key, np.array(words, np.int32))
            write_errors(key, c.errors - before)
            write_path(key, converted(path, compact=True))
            log_words(f"{key} (oracle)", words)
            log_words(f"{key} (reference)", reference)

        for_each(lattices, LATTICE, write_oracle)
    kinds = f"{c.insertions} insertions, {c.deletions} deletions, {c.substitutions} substitutions"
    logger.info("Overall %%WER %g [ %d / %d, %s ]", c.wer, c.errors, c.words, kinds)
