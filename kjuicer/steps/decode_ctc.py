"""Decoding a data set with an open vocabulary, as of a CTC system, whose words come afterwards."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kjuicer.asr.loop import Decoded
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.batch import Finished
from kjuicer.lattice.arcs import renumbered
from kjuicer.lattice.files import LATTICE, read_lattices
from kjuicer.steps.decode import DecodeTask

_JOB_WORDS = "words.json"


@dataclass(frozen=True)
class CtcDecodeTask(DecodeTask):
    """`graph_dir` is the model. The decode directory gets a words.txt of the lattices' words."""

    def write(self, results: Iterator[Decoded], path: Path) -> None:
        """A job numbers the words as it meets them."""
        ids = {"": 0}

        def numbered(decoded: Decoded) -> Decoded:
            lattice = decoded.lattice
            assert lattice.spellings is not None
            new = {old: ids.setdefault(word, len(ids)) for old, word in lattice.spellings.items()}
            return replace(decoded, lattice=renumbered(lattice, new))

        super().write(map(numbered, results), path)
        path.with_name(_JOB_WORDS).write_text(json.dumps([*ids][1:]), "ascii")

    def collect(self, finished: Sequence[Finished], drafts: Path) -> None:
        heard = [json.loads((job.dir / _JOB_WORDS).read_bytes()) for job in finished]
        table = SymbolTable(["<eps>", *sorted({word for words in heard for word in words})])
        for job, words in zip(finished, heard, strict=True):
            new = {old: table.id(word) for old, word in enumerate(words, 1)}
            with table_writer(drafts / f"lat.{job.number}.gz", LATTICE) as write:
                for utterance, lattice in read_lattices(job.dir / "lat.gz"):
                    write(utterance, renumbered(lattice, new))
        table.write(self.decode_dir / "words.txt")
