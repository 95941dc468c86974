"""The passes over a corpus that come before the network."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.errors import UtteranceError
from kjuicer.features.kinds import unpack_extractor
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.jobs.runner import Job
from kjuicer.lattice.files import read_lattices
from kjuicer.train.chain.examples import shard_writer
from kjuicer.train.chain.hmms import TRANSITIONS, ChainExpander, chain_topology
from kjuicer.train.chain.misfits import gap
from kjuicer.train.chain.options import PerturbationOptions
from kjuicer.train.chain.perturbation import ExampleMaker
from kjuicer.train.chain.supervision import Supervision
from kjuicer.train.chain.timed_phones import TimedPhones
from kjuicer.train.contexts import PathReader, StatePath
from kjuicer.train.ivector.folder import online_config
from kjuicer.train.passes.align_passes import Report
from kjuicer.train.passes.base import Pass, TreePass
from kjuicer.train.passes.workspace import Workspace

_FRAMES_SCORED = 100  # Of each utterance, to see whether its transcript fits.


def load_expander(folder: Path) -> ChainExpander:
    return ChainExpander(
        Tying(Tree.load(folder / "tree"), TransitionModel.load(folder / TRANSITIONS))
    )


@dataclass(frozen=True)
class GapPass(Pass):
    def run(self, space: Workspace, job: Job) -> dict[str, float]:
        model, gaps = space.model(self.files["model"]), {}
        for chunk, ids in space.aligned(self.files, job):
            for utterance, span in chunk.spans.items():
                if ids[span.start]:
                    rows = slice(
                        span.start, span.stop, -((span.start - span.stop) // _FRAMES_SCORED)
                    )
                    scores = model.score_matrix(chunk.features[rows])
                    gaps[utterance] = gap(scores, model.transitions.pdf[ids[rows]])
        return gaps


class _SubsampledReader(PathReader):
    """A phone's first frame of output stands for its first `step` frames of features."""

    def __init__(self, source: TransitionModel, step: int) -> None:
        super().__init__(source, chain_topology(source.topology.phones))
        self._step = step

    def pdf_classes(self, path: StatePath) -> NDArray:
        starts = np.repeat(np.cumsum(path.lengths) - path.lengths, path.lengths)
        return (np.arange(len(starts)) - starts >= self._step).astype(np.int32)


@dataclass(frozen=True)
class ChainTreePass(TreePass):
    subsampling: int

    def reader(self, space: Workspace) -> PathReader:
        return _SubsampledReader(space.transitions(self.files), self.subsampling)


@dataclass(frozen=True)
class ExamplePass(Pass):
    """Writes the shard "examples". An utterance that has a lattice gets its phones from that."""

    extractor: str  # Packed.
    options: PerturbationOptions

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        files, corpus, report = self.files, space.corpus, Report()
        model, expander = space.transitions(files), space.load(load_expander, files["chain"])
        ivectors = None
        if files.extractor is not None:
            ivectors = space.load(IvectorModel.load, online_config(files.extractor))
        maker = ExampleMaker(unpack_extractor(self.extractor), ivectors, self.options)
        lattices = {}
        if files.lattices is not None:
            lattices = dict(read_lattices(files.lattices / f"lat.{job.number}.gz"))
        with shard_writer(job.dir / "examples") as add:
            for utterance, ids in space.alignments(files, job).items():
                with report.attempt(utterance, job):
                    if utterance in lattices:
                        timed = TimedPhones.of_lattice(lattices.pop(utterance), model)
                    else:
                        timed = TimedPhones.of_alignment(ids, model)
                    audio = corpus.audio(utterance)
                    _check_length(audio.duration, timed.num_frames * corpus.frame_shift)
                    supervision = Supervision.of_phones(timed, expander)
                    for example in maker(
                        utterance, corpus.speaker_of[utterance], audio, supervision
                    ):
                        add(example)
        return report.value()


def _check_length(heard: float, aligned: float) -> None:
    if abs(heard - aligned) > 0.1:
        raise UtteranceError(f"its audio lasts {heard:.2f} s, but its features {aligned:.2f} s")
