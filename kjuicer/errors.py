"""The errors that bad input raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class KjuicerError(Exception):
    """Bad input. The message names the place, the cause and, where there is one, the remedy."""


class UtteranceError(KjuicerError):
    """A fault in one utterance. A job names it, counts it and goes on with the rest."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, an utterance) before the message of any error raised inside."""
    try:
        yield
    except KjuicerError as error:
        raise type(error)(f"{place}: {error}") from None
