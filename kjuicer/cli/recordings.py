"""Tables of audio: a wav.scp, or an archive of WAV files."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock
from typing import Any, BinaryIO

from kjuicer.data.audio import Audio, AudioReader, read_wav_bytes
from kjuicer.errors import UtteranceError
from kjuicer.io.codecs import Codec
from kjuicer.io.specifiers import parse_rspecifier
from kjuicer.io.table import RandomTable, read_table
from kjuicer.io.text import keyed_lines, read_keyed


def _write_bytes(stream: BinaryIO, data: bytes, _binary: bool) -> None:
    stream.write(data)


WAV: Codec[bytes] = Codec(read_wav_bytes, _write_bytes)


def recordings(rspecifier: str) -> Iterator[tuple[str, str | bytes]]:
    """Each key, and what an `AudioReader` reads, which knows more formats than WAV."""
    specifier = parse_rspecifier(rspecifier)
    if specifier.is_script:
        yield from ((key, line.text) for key, line in keyed_lines(specifier.source, words=False))
    else:
        yield from read_table(rspecifier, WAV)


@contextmanager
def wav_lookup(rspecifier: str) -> Iterator[Callable[[str], Audio]]:
    """Yield a function from an utterance to its first channel. Threads may share it."""
    specifier, reader, lock = parse_rspecifier(rspecifier), AudioReader(), Lock()
    table: Any
    with ExitStack() as stack:
        if specifier.is_script:  # Its lines go to the audio reader, which knows more formats.
            table = {
                key: line.text for key, line in read_keyed(specifier.source, words=False).items()
            }
        else:
            table = stack.enter_context(RandomTable(rspecifier, WAV))

        def lookup(utterance: str) -> Audio:
            with lock:
                recording = table.get(utterance)
            if recording in (None, "", "-"):
                raise UtteranceError(f"{rspecifier} has no audio for it")
            return reader.read(recording)

        yield lookup
