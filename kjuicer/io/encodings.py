"""Telling the encoding of a text input."""

import codecs
import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import BUFFER_SIZE, Stream

# The variable that names the encoding of files that are not Unicode. --encoding sets it.
LEGACY_ENCODING = "KJUICER_ENCODING"
_ASCII_SAMPLE = "A z\t09<>#\n"


def legacy_encoding() -> str | None:
    name = os.environ.get(LEGACY_ENCODING)
    try:
        if name and _ASCII_SAMPLE.encode().decode(name) != _ASCII_SAMPLE:
            raise LookupError
    except (LookupError, ValueError):
        raise KjuicerError(
            f"'{name}' is not a legacy encoding; expected one like gbk, shift_jis or cp1252. "
            "UTF-16 and UTF-32 need no name"
        ) from None
    return name or None


class RefusedTextError(KjuicerError):
    """Text that Kaldi would read on past, such as a repeated key or a legacy encoding.

    The modifier p does not excuse it, since ending a table there would lose sound entries.
    """


def undecodable() -> str:
    """What to say of text that cannot be decoded, after its subject."""
    if name := legacy_encoding():
        return f"is not UTF-8 or {name}; give --encoding the file's own encoding"
    return (
        "is not UTF-8; find out the file's own encoding, and name it with --encoding "
        f"(in Python, with the variable {LEGACY_ENCODING}), or convert from it with iconv"
    )


def decode_name(data: bytes) -> str | None:
    """A name from a binary file, such as a key of an archive. None if no encoding fits."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeError:
        try:
            return data.decode(legacy_encoding() or "utf-8")
        except UnicodeError:
            return None


def sniff_encoding(stream: Stream) -> str:
    """The Unicode encoding that the first bytes of a stream show."""
    head = stream.peek(4)[:4]
    if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    zeros = [byte == 0 for byte in head]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8-sig"


@contextmanager
def decoded_text(stream: Stream) -> Iterator[io.TextIOWrapper]:
    """A stream as text, with a lone surrogate for each byte that cannot be decoded.

    A legacy encoding applies to a whole file that is not UTF-8, since one command reads files of
    both kinds. Single lines cannot tell: many short words in GBK are valid UTF-8 too.
    """
    encoding = sniff_encoding(stream)
    with ExitStack() as stack:
        source: Any = stream
        if encoding == "utf-8-sig" and (legacy := legacy_encoding()):
            source = stack.enter_context(tempfile.TemporaryFile())
            encoding = encoding if _copy_is_utf8(stream, source) else legacy
            source.seek(0)
        decoded = io.TextIOWrapper(source, encoding, errors="surrogateescape")
        try:
            yield decoded
        finally:
            if not source.closed:
                decoded.detach()


def _copy_is_utf8(source: Stream, target: IO[bytes]) -> bool:
    decoder, is_utf8 = codecs.getincrementaldecoder("utf-8")(), True
    while True:
        target.write(block := source.read(BUFFER_SIZE))
        try:
            if is_utf8:
                decoder.decode(block, final=not block)
        except UnicodeError:
            is_utf8 = False
        if not block or b"\0" in block:  # The reader refuses binary data, which may be endless.
            return is_utf8
