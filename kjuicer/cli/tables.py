"""The loop of a program that works through a table."""

from collections.abc import Callable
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
    done = failed = 0
    with Progress("entries") as progress:
        for key, value in read_table(rspecifier, codec):
            try:
                with located(key), logging_about(key):
                    work(key, value)
                done += 1
            except UtteranceError as error:
                logger.warning("%s; skipped", error)
                failed += 1
            progress.advance()
    if done == 0:
        raise KjuicerError(f"{rspecifier}: " + ("every entry failed" if failed else "no entries"))
    logger.info("Done %d, failed for %d", done, failed)
    return done
