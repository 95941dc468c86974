"""The steps of a `Run` that make all that a network learns from."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.extractor import Extractor
from kjuicer.fst.files import write_fst
from kjuicer.graph.hmm import make_transition_model
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table
from kjuicer.io.tokens import writing
from kjuicer.log import logger
from kjuicer.train.chain.denominator import denominator_fst
from kjuicer.train.chain.hmms import SUBSAMPLING, TRANSITIONS, chain_topology
from kjuicer.train.chain.misfits import OF_GMMS, misfits
from kjuicer.train.chain.options import PerturbationOptions, SystemOptions
from kjuicer.train.chain.passes import (
    ChainTreePass,
    ExamplePass,
    GapPass,
    load_expander,
)
from kjuicer.train.chain.perturbation import perturbed_features
from kjuicer.train.chain.timed_phones import TimedPhones
from kjuicer.train.ivector.folder import SAMPLE_FRAMES, write_extractor, write_ubm
from kjuicer.train.ivector.front_end import FrontEnd
from kjuicer.train.options import TreeOptions
from kjuicer.train.passes.align_steps import job_writers
from kjuicer.train.passes.model_steps import grow_tree
from kjuicer.train.passes.run import Run

_LEFT_BIPHONES = "--context-width=2 --central-position=1"


def _alignments(run: Run) -> Iterator[tuple[str, NDArray]]:
    for number in range(1, len(run.shares) + 1):
        yield from read_table(run.files["alignments"] / f"ali.{number}.gz", INTEGERS)


def drop_misfits(run: Run, folder: Path) -> float:
    """Keep the alignments whose transcripts fit. Returns their hours."""
    with run.jobs(GapPass, "fit") as finished:
        gaps = {utterance: value for job in finished for utterance, value in job.value.items()}
    unaligned = (utterance for utterance in run.space.corpus.utterances if utterance not in gaps)
    failures = dict.fromkeys(unaligned, "no alignment fits it; check its transcript")
    run.add_failures(failures | misfits(gaps, OF_GMMS))
    frames = 0
    with job_writers(run, folder, "ali.JOB.gz", INTEGERS) as writer_of:
        for utterance, ids in _alignments(run):
            if utterance not in run.failures:
                writer_of[utterance](utterance, ids)
                frames += len(ids)
    if not frames:
        raise KjuicerError(f"no alignment fits the features of {run.space.corpus.path}")
    run.update(alignments=folder)
    return frames * run.space.corpus.frame_shift / 3600


def make_tree(
    run: Run,
    folder: Path,
    leaves: int,
    seed: int,
    context: str = _LEFT_BIPHONES,
    subsampling: int = SUBSAMPLING,
) -> None:
    """Write the tree and its transition model, for the chain topology."""
    # Every frame of features is counted, so a split must gain that much more.
    options = TreeOptions(context_opts=context, split_thresh=subsampling * TreeOptions.split_thresh)
    topology = chain_topology(run.space.lang.topology.phones)
    with run.jobs(ChainTreePass, "acc_tree", options.context, subsampling) as finished:
        rng = np.random.default_rng(seed)
        tree = grow_tree(run, finished, topology, leaves, options, rng).tree
    tree.save(folder / "tree")
    with writing(folder / TRANSITIONS) as writer:
        make_transition_model(tree, topology).write(writer)
    run.update(chain=folder)


def make_denominator(run: Run, _folder: Path, extra_states: int) -> None:
    """Write den.fst beside the tree."""
    model, folder = run.space.transitions(run.files), run.files["chain"]
    sentences = (TimedPhones.of_alignment(ids, model).phones[1:] for _, ids in _alignments(run))
    fst = denominator_fst(map(np.ndarray.tolist, sentences), load_expander(folder), extra_states)
    write_fst(folder / "den.fst", fst)
    logger.info("The denominator graph has %d states and %d arcs", fst.num_states, fst.num_arcs)


def make_extractor(
    run: Run,
    folder: Path,
    extractor: Extractor,
    system: SystemOptions,
    perturbation: PerturbationOptions,
) -> None:
    """`system` must have its sizes."""
    assert system.num_gauss and system.ivector_dim
    alignments, pdfs = dict(_alignments(run)), run.space.transitions(run.files).pdf
    names = list(alignments)
    copies = [(name, speed) for name in names for speed in perturbation.speed_factors]
    utterances, classes, room = [], [], SAMPLE_FRAMES
    for index in np.random.default_rng(perturbation.seed).permutation(len(copies)):
        name, speed = copies[index]
        with suppress(UtteranceError):  # It is named when the examples are made.
            audio, ids = run.space.corpus.audio(name), alignments[name]
            utterances.append(perturbed_features(audio, extractor, speed, name, perturbation))
            frames = len(utterances[-1])
            classes.append(pdfs[ids[np.arange(frames) * len(ids) // frames]])
            if (room := room - frames) <= 0:
                break
    if not utterances:
        raise KjuicerError(f"none of the audio of {run.space.corpus.path} can be read")
    front = FrontEnd.estimate(utterances, classes if system.ivector_transform == "lda" else None)
    ubm = write_ubm(folder, front, utterances, system.num_gauss, perturbation.seed)
    write_extractor(folder, front, ubm, utterances, system.ivector_dim)
    logger.info("The i-vector extractor has %d Gaussians", len(ubm.weights))
    run.update(extractor=folder)


def make_examples(
    run: Run, folder: Path, extractor: Extractor, perturbation: PerturbationOptions
) -> None:
    earlier = run.failures
    with run.jobs(ExamplePass, "examples", extractor.packed(), perturbation) as finished:
        run.take_failures(finished, "made into examples")
        for job in finished:
            (job.dir / "examples").rename(folder / f"examples.{job.number}")
    run.add_failures(earlier)
    run.update(examples=folder)
