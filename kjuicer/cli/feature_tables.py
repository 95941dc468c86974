"""What Kaldi's feature programs share."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.cli.tables import for_each
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.codecs import MATRIX, TOKEN, Codec, object_codec
from kjuicer.io.matrix import load_matrix
from kjuicer.io.specifiers import is_table
from kjuicer.io.table import RandomTable
from kjuicer.io.table_writer import table_writer
from kjuicer.io.tokens import Reader, Writer
from kjuicer.options import Options, option

T = TypeVar("T")


def _write_count(writer: Writer, count: int) -> None:
    writer.integer(count)
    writer.newline()


COUNT: Codec[int] = object_codec(Reader.count, _write_count)


@dataclass(frozen=True, kw_only=True)
class SpeakerOptions(Options):
    utt2spk: str | None = option(None, "An rspecifier: look matrices up by speaker, through it.")


@contextmanager
def matrix_lookup(source: str, utt2spk: str | None) -> Iterator[Callable[[str], NDArray]]:
    """Yield the matrix for an utterance: the one in a file, or its own or its speaker's."""
    if not is_table(source):
        if utt2spk:
            raise KjuicerError(f"--utt2spk needs a table; write ark:{source} or scp:{source}")
        matrix = load_matrix(source)
        yield lambda utterance: matrix
        return
    with speaker_lookup(source, utt2spk, MATRIX) as look_up:
        yield look_up


@contextmanager
def speaker_lookup(
    source: str, utt2spk: str | None, codec: Codec[T]
) -> Iterator[Callable[[str], T]]:
    """Yield a table's entry for an utterance: its own, or through `utt2spk` its speaker's."""
    with ExitStack() as stack:
        table = stack.enter_context(RandomTable(source, codec))
        speakers = stack.enter_context(RandomTable(utt2spk, TOKEN)) if utt2spk else None

        def look_up(utterance: str) -> T:
            key = utterance if speakers is None else speakers.get(utterance)
            if key is None:
                raise UtteranceError(f"{utt2spk} gives no speaker")
            if (entry := table.get(key)) is None:
                raise UtteranceError(f"{table.name} has nothing for '{key}'")
            return entry

        yield look_up


def map_features(source: str, target: str, change: Callable[[str, NDArray], NDArray]) -> None:
    """Write ``change(utterance, features)`` for each entry of a table."""
    with table_writer(target, MATRIX) as write:

        def work(utterance: str, features: NDArray) -> None:
            if len(features) == 0:
                raise UtteranceError("it has no frames")
            write(utterance, change(utterance, features.astype(np.float32, copy=False)))

        for_each(source, MATRIX, work)
