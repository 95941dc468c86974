"""Decoding a data set with a CTC system, whose words are known only afterwards."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kjuicer.asr.ctc.search import SpelledLattice
from kjuicer.asr.kinds import open_system
from kjuicer.asr.loop import Decoded, LatticeGenerator
from kjuicer.asr.system import System
from kjuicer.io.outputs import refuse_other_kinds
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.batch import Finished
from kjuicer.lattice.arcs import renumbered
from kjuicer.lattice.files import LATTICE, read_lattices
from kjuicer.steps.decode import DecodeTask, Shared

_JOB_WORDS = "words.json"


@dataclass(frozen=True)
class CtcDecodeTask(DecodeTask):
    """`graph_dir` is the model. The decode directory gets a words.txt of the lattices' words."""

    def system(self) -> System:
        return open_system(self.graph_dir, self.settings)

    def advise(self, system: System) -> None:
        refuse_other_kinds(self.decode_dir, "data", "a lang", "a graph")  # It gets a words.txt.

    def generator(self, shared: Shared) -> LatticeGenerator:
        search, num_threads = self.settings.search, self.settings.decode.num_threads
        engine = shared.graph.engine(search)
        return LatticeGenerator(engine, search.acoustic_scale, None, num_threads)

    def write(self, results: Iterator[Decoded], path: Path) -> None:
        """A job numbers the words as it meets them."""
        ids = {"": 0}

        def numbered(decoded: Decoded) -> Decoded:
            lattice = decoded.lattice
            assert isinstance(lattice, SpelledLattice)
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
