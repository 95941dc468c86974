"""Examples from what Kaldi's recipes store: features, i-vectors, and lattices or alignments."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from kjuicer.acoustic.model_dir import nnet3_pipeline
from kjuicer.asr.features import ModelFeatures
from kjuicer.asr.ivectors import stored_ivectors
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table
from kjuicer.jobs.runner import Job, Task
from kjuicer.lattice.decode_dir import numbered_files
from kjuicer.lattice.files import read_lattices
from kjuicer.lattice.lattice import Lattice
from kjuicer.train.chain.examples import Example, shard_writer
from kjuicer.train.chain.hmms import ChainExpander
from kjuicer.train.chain.supervision import Supervision
from kjuicer.train.chain.timed_phones import TimedPhones
from kjuicer.train.passes.align_passes import Report

_LENGTH_TOLERANCE = 0.05  # Features and alignments may be framed differently.


class Stored:
    """What the jobs share."""

    def __init__(self, task: "StoredExampleTask") -> None:
        self.corpus = Corpus(task.data)
        self.features = ModelFeatures(self.corpus, nnet3_pipeline(task.cmvn_dir))
        self.ivectors = stored_ivectors(task.ivector_dir) if task.ivector_dir else None
        self.aligner_model = TransitionModel.load(task.lattice_dir / "final.mdl")
        transitions = TransitionModel.load(task.tree_dir / "final.mdl")
        self.expander = ChainExpander(Tying(Tree.load(task.tree_dir / "tree"), transitions))


@dataclass(frozen=True)
class StoredExampleTask(Task):
    """Each job writes the shard "examples". It returns a `Report`, and the best paths' "phones"."""

    data: Path
    ivector_dir: Path | None
    lattice_dir: Path
    tree_dir: Path
    cmvn_dir: Path  # It has cmvn_opts, as a network's folder does.
    cmvn: str  # What that folder says, so that a change is noticed.

    def inputs(self) -> list[Path | str]:
        return list(filter(None, [self.data, self.ivector_dir, self.lattice_dir, self.tree_dir]))

    def tables(self) -> list[Path]:
        for pattern in ("lat.JOB.gz", "ali.JOB.gz"):
            if found := numbered_files(self.lattice_dir, pattern):
                return list(found.values())
        raise KjuicerError(f"{self.lattice_dir} has no lat.1.gz; run steps/align_fmllr_lats.sh")

    def prepare(self) -> Stored:
        return Stored(self)

    def run(self, shared: Stored, job: Job) -> dict[str, Any]:
        report, sentences, wanted = Report(), [], set(shared.corpus.utterances)
        model = shared.aligner_model
        with shard_writer(job.dir / "examples") as add:
            for utterance, paths in _entries(self.tables()[job.number - 1 :: job.count]):
                if utterance not in wanted:
                    continue
                with report.attempt(utterance, job):
                    if isinstance(paths, Lattice):
                        best = TimedPhones.of_alignment(paths.best_path(0.1).alignment, model)
                        timed = TimedPhones.of_lattice(paths, model)
                    else:
                        best = timed = TimedPhones.of_alignment(paths, model)
                    add(_example(shared, utterance, timed))
                    sentences.append(best.phones[1:].tolist())
        return report.value() | {"phones": sentences}


def _entries(tables: list[Path]) -> Iterator[tuple[str, Lattice | NDArray]]:
    for table in tables:
        is_lattices = table.name.startswith("lat.")
        yield from read_lattices(table) if is_lattices else read_table(table, INTEGERS)


def _example(shared: Stored, utterance: str, timed: TimedPhones) -> Example:
    features = shared.features(utterance)
    if abs(len(features) - timed.num_frames) > 2 + _LENGTH_TOLERANCE * len(features):
        raise UtteranceError(f"its lattice has {timed.num_frames} frames, not {len(features)}")
    supervision = Supervision.of_phones(timed, shared.expander).stretched(len(features))
    ivectors = shared.ivectors(utterance) if shared.ivectors else None
    return Example(utterance, shared.corpus.speaker_of[utterance], features, ivectors, supervision)
