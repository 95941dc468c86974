"""The two training cycles of Wöllmer et al.: on fixed phone segments, and then embedded."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from kjuicer.data.corpus import Corpus
from kjuicer.data.ctm import read_ctm
from kjuicer.data.storage import Segment
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.graph.lang import Lang
from kjuicer.graph.phones import POSITIONS
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.matrix import read_vector
from kjuicer.io.table_writer import table_writer
from kjuicer.io.tokens import reading
from kjuicer.io.words import Word
from kjuicer.jobs.runner import Job, JobOptions
from kjuicer.methods.kws.options import PhoneTrainingOptions
from kjuicer.methods.kws.segments import SegmentGraphs
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.contexts import PathWriter, StatePath, even_path
from kjuicer.train.passes import align_steps, model_steps
from kjuicer.train.passes.align_passes import Report
from kjuicer.train.passes.base import Pass
from kjuicer.train.passes.checks import check_features_fit, check_source, check_transcripts
from kjuicer.train.passes.publish import publish
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import GRAPH, Workspace
from kjuicer.train.splitting import MIN_COUNT, split_gmms

_FIRST_CYCLE = "segments.mdl"
_PERTURBATION = 0.2  # With much less, the first passes after a split would look converged.


def _phone_id(lang: Lang, label: str, ctm: Path) -> int:
    bare = label[:-2] if label[-2:] in POSITIONS else label
    phone = lang.phones.get(label) or lang.phones.get(bare)
    if phone is None or phone not in lang.topology.entry_of_phone:
        raise KjuicerError(
            f"{ctm}: '{label}' is not a phone of {lang.phones.name}; labels with no mark of "
            "position need prepare-lang --position-dependent-phones false"
        )
    return phone


@dataclass(frozen=True)
class SegmentPass(Pass):
    """Graphs that hold the phones' boundaries, and alignments that share out each phone evenly."""

    ctm: Path

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        corpus, transitions, report = space.corpus, space.transitions(self.files), Report()
        segments = corpus.segments or {u: Segment(u) for u in corpus.utterances}
        labels = read_ctm(self.ctm, segments, corpus.path)
        graphs, writer = SegmentGraphs(transitions), PathWriter(space.tree(self.files), transitions)
        with (
            table_writer(job.dir / "fsts.gz", GRAPH) as write_graph,
            table_writer(job.dir / "ali.gz", INTEGERS) as write_alignment,
        ):
            for chunk in space.chunks(self.files, job):
                report.failures |= chunk.failures
                for utterance, span in chunk.spans.items():
                    with report.attempt(utterance, job):
                        size = span.stop - span.start
                        phones, starts = self._segments(space, labels.get(utterance), size)
                        lengths = graphs.lengths(phones, starts, size)
                        write_graph(utterance, graphs.graph(phones, lengths))
                        states = map(transitions.topology.states, phones)
                        frames = np.concatenate(list(map(even_path, states, lengths)), axis=1)
                        path = StatePath(np.array(phones), np.array(lengths), *frames)
                        write_alignment(utterance, writer.alignment(path))
        return report.value()

    def _segments(
        self, space: Workspace, labels: list[Word] | None, num_frames: int
    ) -> tuple[list[int], list[int]]:
        """The phones and their first frames. A gap of over two frames is silence."""
        if not labels:
            raise UtteranceError(f"{self.ctm} has no phones for it")
        lang, shift = space.lang, space.corpus.frame_shift
        phones, starts, done = [], [], 0
        for label in [*labels, Word("", num_frames * shift, num_frames * shift)]:
            if round(label.start / shift) > done + 2:
                phones.append(lang.optional_silence)
                starts.append(done)
            if label.text:
                phones.append(_phone_id(lang, label.text, self.ctm))
                starts.append(round(label.start / shift))
                done = round(label.end / shift)
        return phones, starts


def _fix_segments(run: Run, folder: Path, ctm: Path) -> None:
    with run.jobs(SegmentPass, "segments", ctm) as finished:
        run.take_alignments(finished, folder)
        for job in finished:
            job.move("fsts.gz", folder / f"fsts.{job.number}.gz")
    run.update(graphs=folder)


def _go_on_from(run: Run, _folder: Path, model: Path) -> int:
    run.update(model=model)
    return int(np.diff(run.space.gmms(model).offsets).max())


def _split(run: Run, folder: Path, mixtures: int, seed: int) -> None:
    with reading(run.files["occs"]) as reader:
        sizes = np.minimum(read_vector(reader) // MIN_COUNT, mixtures).astype(np.int64)
    rng = np.random.default_rng([seed, mixtures])
    gmms = split_gmms(run.space.gmms(run.files["model"]), sizes, rng, _PERTURBATION)
    run.update(model=run.space.save_model(folder / "mdl", run.space.transitions(run.files), gmms))


def _keep_first_cycle(run: Run, _folder: Path) -> None:
    copy_file(run.files["model"], run.directory / _FIRST_CYCLE)


def train_phones(
    data: Path,
    lang: Path,
    ctm: Path,
    directory: Path,
    options: PhoneTrainingOptions,
    jobs: JobOptions,
    cache_mb: int,
) -> None:
    """Write a monophone model directory. log/likelihoods.txt has each pass's cycle and size."""
    space, seed = Workspace(Corpus(data), Lang(lang), cache_mb), options.seed
    earlier = [Path(options.init_dir)] if options.init_dir else []
    for source in earlier:
        check_source(space, source, directory, [_FIRST_CYCLE, "final.mdl"])
        check_features_fit(space, source)
    unknown_words = check_transcripts(space)
    run = Run(space, directory, jobs, [ctm, *earlier], [options])
    numbers, history = count(1), []

    def converge(cycle: str, size: int, most: int = options.max_iters) -> None:
        before = -np.inf
        for number in (next(numbers) for _ in range(most)):
            now = run.step(model_steps.reestimate, number, 0, 0.0, seed, AlignOptions())
            history.append(f"{number} {now:.4f} {cycle} {size}\n")
            if now - before < abs(now) * options.convergence / 100:
                break
            before = now

    run.step(model_steps.describe_features, {"cmvn_opts": ""})
    run.step(model_steps.start_monophones)
    run.step(_fix_segments, ctm)
    if earlier:
        size = run.step(_go_on_from, earlier[0] / _FIRST_CYCLE)
        if size >= options.mixtures:
            raise KjuicerError(f"{earlier[0]} has {size} mixtures already; raise --mixtures")
        converge("segments", size, 1)  # The split needs each state's count.
    else:
        run.step(model_steps.reestimate, 0, 0, 0.0, seed)
        converge("segments", size := 1)
    while size < options.mixtures:
        size = min(2 * size, options.mixtures)
        run.step(_split, size, seed)
        converge("segments", size)
    run.step(_keep_first_cycle)
    run.step(align_steps.compile_graphs)
    converge("embedded", size)
    write_text(directory / "log" / "likelihoods.txt", "".join(history))
    publish(run, unknown_words, None)
    run.finish()
