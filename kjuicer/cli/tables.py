"""The loop of a program that works through a table."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.io.codecs import Codec
from kjuicer.io.table import read_table
from kjuicer.log import Progress, logger, logging_about

T = TypeVar("T")


def for_each(rspecifier: str, codec: Codec[T], work: Callable[[str, T], object]) -> int:
    """Call `work` on each entry, and return for how many it succeeded.

    An `UtteranceError` is logged and counted. As in Kaldi, it is an error if none succeeds.
    """
    return for_entries(read_table(rspecifier, codec), rspecifier, work)


def for_entries(
    entries: Iterable[tuple[str, T]], source: str, work: Callable[[str, T], object]
) -> int:
    """`for_each` for entries from anywhere. `source` names them in errors."""
    done = failed = 0
    with Progress("entries") as progress:
        for key, value in entries:
            try:
                with located(key), logging_about(key):
                    work(key, value)
                done += 1
            except UtteranceError as error:
                logger.warning("%s; skipped", error)
                failed += 1
            progress.advance()
    if done == 0:
        raise KjuicerError(f"{source}: " + ("every entry failed" if failed else "no entries"))
    logger.info("Done %d, failed for %d", done, failed)
    return done
