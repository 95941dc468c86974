"""Writing Kaldi's tables."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from kjuicer.errors import KjuicerError
from kjuicer.io.codecs import Codec
from kjuicer.io.specifiers import WriteSpecifier, parse_wspecifier
from kjuicer.io.streams import Source, is_file_name, open_output
from kjuicer.io.text import read_keyed

T = TypeVar("T")
Write = Callable[[str, T], None]


@contextmanager
def table_writer(wspecifier: Source | WriteSpecifier | None, codec: Codec[T]) -> Iterator[Write[T]]:
    """Yield ``write(key, value)``. Files appear when the block ends without an error.

    With None or an empty specifier, as for an optional output, values are dropped.
    """
    if not wspecifier:
        yield lambda key, value: None
        return
    if not isinstance(wspecifier, WriteSpecifier):
        wspecifier = parse_wspecifier(wspecifier)
    if wspecifier.archive is None:
        yield _script_writer(wspecifier, codec)
        return
    specifier, target = wspecifier, wspecifier.archive
    flush = specifier.flush or not is_file_name(target)
    with ExitStack() as stack:
        # Opened first, so that it appears only after the archive that it points into.
        script = stack.enter_context(open_output(specifier.script)) if specifier.script else None
        archive = stack.enter_context(open_output(target))

        def write(key: str, value: T) -> None:
            if key.split() != [key]:
                raise KjuicerError(f"{key!r} cannot be a key: it is empty or has white space")
            archive.write(key.encode() + b" ")
            if script is not None:
                script.write(f"{key} {target}:{archive.tell()}\n".encode())
            codec.write(archive, value, specifier.binary)
            if flush:
                archive.flush()

        yield write


def _script_writer(specifier: WriteSpecifier, codec: Codec[T]) -> Write[T]:
    """With ``scp:`` alone, the script says where each value goes."""
    assert specifier.script is not None
    targets = read_keyed(specifier.script, words=False)

    def write(key: str, value: T) -> None:
        if key in targets:
            with open_output(targets[key].text) as stream:
                codec.write(stream, value, specifier.binary)
        elif not specifier.permissive:
            raise KjuicerError(f"{specifier.script}: no line says where to write '{key}'")

    return write
