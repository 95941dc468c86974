"""Line up two transcripts of each utterance, as in: KEY a a ; b <eps> ; c d"""

from collections.abc import Sequence
from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.evaluate.alignment import align
from kjuicer.io.codecs import TOKENS
from kjuicer.io.table import RandomTable
from kjuicer.io.table_writer import table_writer
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class AlignTextOptions(Options):
    special_symbol: str = option("<eps>", "What stands opposite an inserted or deleted word.")
    separator: str = option(";", "What stands between the pairs.")


ARGUMENTS = "REFERENCE_RSPECIFIER HYPOTHESIS_RSPECIFIER ALIGNMENT_WSPECIFIER"
OPTIONS = (AlignTextOptions(),)


def run(call: Call) -> None:
    references, hypothesis_table, target = call.arguments
    gap, separator = call[AlignTextOptions].special_symbol, call[AlignTextOptions].separator
    with RandomTable(hypothesis_table, TOKENS) as hypotheses, table_writer(target, TOKENS) as write:

        def write_pairs(key: str, reference: Sequence[str]) -> None:
            if (hypothesis := hypotheses.get(key)) is None:
                raise UtteranceError(f"it is not in {hypotheses.name}")
            if gap in reference or gap in hypothesis:
                raise KjuicerError(f"the text has the word {gap}; choose another --special-symbol")
            edits = align(reference, hypothesis)
            write(key, [token or gap for edit in edits for token in (separator, *edit)][1:])

        for_each(references, TOKENS, write_pairs)
