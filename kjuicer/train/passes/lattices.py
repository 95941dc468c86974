"""Lattices of the transcripts, as align_fmllr_lats.sh makes them for chain training."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kjuicer.errors import UtteranceError
from kjuicer.fst.editing import with_field
from kjuicer.fst.fst import Fst
from kjuicer.graph.hmm import transition_costs
from kjuicer.graph.training import add_transition_costs
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.runner import Job
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import logger
from kjuicer.search.decoder import Decoder
from kjuicer.search.forced_options import AlignOptions
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores
from kjuicer.train.passes.base import Pass
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace


def phone_lattice(
    graph: Fst, model: TransitionModel, scores: Scores, options: SearchOptions
) -> Lattice:
    """The best path for each sequence of phones, so that other pronunciations and pauses stay.

    For the search, each arc's word and the phone that it starts are numbered as one word.
    """
    ids = graph.arcs["ilabel"]
    phones = model.phone[ids] * (model.is_entry & ~model.is_self_loop)[ids]
    pairs = np.append(0, graph.arcs["olabel"].astype(np.int64) << 32 | phones)
    distinct, numbers = np.unique(pairs, return_inverse=True)
    searched = DecodingGraph(with_field(graph, "olabel", numbers[1:]), model.pdf)
    lattice = Decoder(searched, options).decode(scores)
    arcs = lattice.arcs.copy()
    arcs["word"] = distinct[arcs["word"]] >> 32
    return replace(lattice, arcs=arcs)


@dataclass(frozen=True)
class LatticePass(Pass):
    options: AlignOptions
    beam: float

    def run(self, space: Workspace, job: Job) -> None:
        model, aligned = space.model(self.files["model"]), space.alignments(self.files, job)
        transitions, scales = model.transitions, self.options.scales
        costs = transition_costs(transitions, scales.transition_scale, scales.self_loop_scale)
        options = SearchOptions(
            beam=max(self.beam, self.options.retry_beam),
            lattice_beam=self.beam,
            acoustic_scale=scales.acoustic_scale,
        )
        with table_writer(job.dir / "lat.gz", LATTICE) as write:
            for chunk, graphs in space.with_graphs(self.files, job):
                for utterance in filter(aligned.__contains__, chunk.spans):
                    job.tick()
                    graph = add_transition_costs(graphs[utterance], costs)
                    scores = model.score_matrix(chunk.features[chunk.spans[utterance]])
                    try:
                        write(utterance, phone_lattice(graph, transitions, scores, options))
                    except UtteranceError as error:
                        logger.warning("%s: %s", utterance, error)


def make_lattices(run: Run, folder: Path, options: AlignOptions, beam: float) -> None:
    with run.jobs(LatticePass, "generate_lattices", options, beam) as finished:
        for job in finished:
            job.move("lat.gz", folder / f"lat.{job.number}.gz")
    run.update(transcript_lattices=folder)
