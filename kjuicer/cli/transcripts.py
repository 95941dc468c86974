"""What the programs that compare transcripts share."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.io.codecs import TOKENS
from kjuicer.io.table import RandomTable, read_table
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ModeOptions(Options):
    mode: str = option(
        "strict",
        "A missing hypothesis is an error (strict), not scored (present) or empty (all).",
        choices=["strict", "present", "all"],
    )


class Comparisons:
    """Yields each reference with its hypothesis from each system, and counts the absent."""

    def __init__(self, references: str, systems: Sequence[str], options: ModeOptions) -> None:
        self._references, self._systems, self._mode = references, systems, options.mode
        self.absent = 0

    def __iter__(self) -> Iterator[list[Sequence[str]]]:
        scored = 0
        with ExitStack() as stack:
            tables = [stack.enter_context(RandomTable(name, TOKENS)) for name in self._systems]
            for key, reference in read_table(self._references, TOKENS):
                found = [table.get(key) for table in tables]
                if None in found and self._mode == "strict":
                    raise KjuicerError(
                        f"{tables[found.index(None)].name}: no hypothesis for '{key}'; "
                        "use --mode=present or --mode=all"
                    )
                self.absent += None in found
                if None not in found or self._mode == "all":
                    scored += 1
                    yield [reference, *(words or [] for words in found)]
        if scored == 0:
            raise KjuicerError(f"no utterance of {self._references} has a hypothesis")
