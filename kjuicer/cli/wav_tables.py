"""Finding an utterance's audio in a table."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock
from typing import Any

from kjuicer.data.audio import Audio, AudioReader, read_wav_bytes
from kjuicer.errors import UtteranceError
from kjuicer.io.codecs import Codec
from kjuicer.io.specifiers import parse_rspecifier
from kjuicer.io.table import RandomTable
from kjuicer.io.text import read_keyed

WAV_BYTES: Codec[bytes] = Codec(read_wav_bytes, lambda stream, data, _: stream.writelines([data]))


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
            table = stack.enter_context(RandomTable(rspecifier, WAV_BYTES))

        def lookup(utterance: str) -> Audio:
            with lock:
                recording = table.get(utterance)
            if recording in (None, "", "-"):
                raise UtteranceError(f"{rspecifier} has no audio for it")
            return reader.read(recording)

        yield lookup
