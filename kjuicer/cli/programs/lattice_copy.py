"""Copy lattices, to change their encoding or to choose some."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import Encoding
from kjuicer.errors import KjuicerError
from kjuicer.io.spelling import EitherForm
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import read_lines, split_key
from kjuicer.lattice.files import LATTICE, converted, read_lattices
from kjuicer.log import logger
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class CopyOptions(Encoding):
    include: str | None = option(None, "A file whose lines start with the utterances to copy.")
    exclude: str | None = option(None, "A file whose lines start with the utterances to leave out.")
    ignore_missing: bool = option(False, "Succeed even if no lattice is copied.")


ARGUMENTS = "LATTICE_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (CopyOptions(),)


def run(call: Call) -> None:
    source, target = call.arguments
    options = call[CopyOptions]
    if options.include and options.exclude:
        raise KjuicerError("give --include or --exclude, not both")
    listing = options.include or options.exclude
    listed = EitherForm(map(split_key, read_lines(listing))) if listing else {}
    done = 0
    with table_writer(target, LATTICE) as write:
        for key, lattice in read_lattices(source):
            if (key in listed) == bool(options.include):
                write(key, converted(lattice, options.write_compact))
                done += 1
        if done == 0 and not options.ignore_missing:
            raise KjuicerError(f"{source}: no lattice to copy")
    logger.info("Done copying %d lattices.", done)
