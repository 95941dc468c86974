"""Rescoring the N-best lists of a decode directory with a factored model."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.features import ModelFeatures
from kjuicer.asr.systems.kinds import open_hmm_system
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.pipeline import FeaturePipeline, read_transforms
from kjuicer.io.atomic import write_text
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.runner import Job, JobOptions, Task, run_jobs
from kjuicer.jobs.task import data_inputs
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.decode_dir import has_exact_backoff, lattice_files, new_lattices
from kjuicer.lattice.files import LATTICE, read_lattices
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import logger
from kjuicer.methods.junction_tree.design import Values, read_design, speaker_values
from kjuicer.methods.junction_tree.factored import FactoredModel, PhoneHmms
from kjuicer.methods.junction_tree.nbest import NbestList, interpolation_gains
from kjuicer.methods.junction_tree.options import NbestOptions
from kjuicer.train.estimate import gmm_stats
from kjuicer.train.posteriors import PdfPosteriors

_COST_TOLERANCE = 0.05  # For a frame. Rounding stays far below it, and another model far above.


class _Rescorer:
    def __init__(self, task: "FactoredTask") -> None:
        first_dir, self._options = task.first_dir, task.options
        system = open_hmm_system(first_dir, unadapted=False)
        self.corpus, self.model = system.corpus(task.data), FactoredModel(task.model_dir)
        self.first = PhoneHmms(system.tree, system.model_file)
        self._pipeline, self._first_dir = system.pipeline, first_dir
        self._transforms = read_transforms(task.transforms) if task.transforms else None
        self._features = ModelFeatures(self.corpus, self._pipeline, self._transforms)
        self._featured = set(self.corpus.utterances)
        self._reach = self.first.reach
        for factor in self.model.factors:
            own, hmms = task.model_dir / factor.context, self.model.hmms(factor, {})
            self._reach = max(self._reach, hmms.reach)
            if hmms.transitions.topology.phones != self.first.transitions.topology.phones:
                raise KjuicerError(f"{own} has other phones than {first_dir}; use one lang")
            is_adapted = (own / "trans.1").exists()
            if _settings(FeaturePipeline.load(own)) != _settings(self._pipeline) or (
                is_adapted and self._transforms is None
            ):
                raise KjuicerError(
                    f"{own} takes other features than the first pass; "
                    f"train it from the alignments of {first_dir}"
                )

    def read(self, utterance: str, lattice: Lattice, count: int) -> tuple[NDArray, NbestList]:
        if utterance not in self._featured:
            raise UtteranceError(f"{self.corpus.path} has no features for it")
        features = np.ascontiguousarray(self._features(utterance), np.float32)
        scale = self._options.acoustic_scale
        nbest = NbestList(lattice, self.first.transitions, count, scale, self._reach)
        for hypothesis in nbest.hypotheses:
            if (length := len(hypothesis.alignment)) != len(features):
                raise UtteranceError(f"its lattice has {length} frames, not {len(features)}")
        return features, nbest

    def check_cost(self, features: NDArray, best: Hypothesis) -> None:
        """The gains are relative to the first-pass model, so the lattice must have its costs."""
        pdfs = PdfPosteriors.of_alignment(self.first.transitions.pdf[best.alignment])
        cost = -gmm_stats(self.first.gmms, features, pdfs).log_likelihood
        if abs(cost - best.acoustic_cost) > _COST_TOLERANCE * len(features):
            raise KjuicerError(
                f"its acoustic cost is {best.acoustic_cost:.1f}, but {self._first_dir}/final.mdl "
                f"gives {cost:.1f}; the lattices must be that model's, from the same data and "
                "transforms, and not scaled"
            )

    def choose(self, lattices: Path, known: dict[str, Values]) -> dict[str, Values]:
        """Fill in the attributes under which each speaker's best hypotheses are most likely."""
        candidates = {
            speaker: self.model.completions(own)
            for speaker, own in known.items()
            if len(own) < len(self.model.attributes)
        }
        totals: dict[str, NDArray] = {}
        for utterance, lattice in read_lattices(lattices) if candidates else ():
            speaker = self.corpus.speaker_of.get(utterance, "")
            if not candidates.get(speaker):
                continue
            with suppress(UtteranceError), located(utterance):  # It is named when it is rescored.
                features, best = self.read(utterance, lattice, 1)
                rows = np.stack(
                    [
                        self.model.log_likelihoods(features, best.segments, values)
                        for values in candidates[speaker]
                    ]
                )
                sums = rows[:, np.isfinite(rows).all(axis=0)].sum(axis=1)
                totals[speaker] = totals.get(speaker, 0.0) + sums
        return {speaker: candidates[speaker][np.argmax(own)] for speaker, own in totals.items()}


def _settings(pipeline: FeaturePipeline) -> tuple:
    if pipeline.lda is None:
        return pipeline.cmvn, pipeline.deltas
    return pipeline.cmvn, pipeline.splicing, pipeline.lda.tolist()


@dataclass(frozen=True)
class FactoredTask(Task):
    """A job writes lat.N.gz for the Nth mixture, and returns counts and the attributes it chose."""

    model_dir: Path
    first_dir: Path
    data: Path
    lattices: list[Path]
    transforms: Path | None
    known: dict[str, dict[str, str]]  # Empty if attributes are not to be used.
    options: NbestOptions

    def inputs(self) -> list[Path | str]:
        models = [self.model_dir / factor.context for factor in read_design(self.model_dir)]
        folders = [self.model_dir, *models, self.first_dir, self.transforms or self.first_dir]
        return [*folders, *self.lattices, *data_inputs(self.data)]

    def prepare(self) -> _Rescorer:
        return _Rescorer(self)

    def run(self, rescorer: _Rescorer, job: Job) -> tuple[dict[str, int], dict[str, Values]]:
        file, mixtures = self.lattices[job.number - 1], self.options.mixtures
        chosen = rescorer.choose(file, dict(self.known))
        counts: Counter[str] = Counter()
        with ExitStack() as stack:
            names = (job.dir / f"lat.{number}.gz" for number in range(len(mixtures)))
            writers = [stack.enter_context(table_writer(name, LATTICE)) for name in names]
            for utterance, nbest, new, old in self._scored(rescorer, file, chosen, counts):
                for (form, alpha), write in zip(mixtures, writers, strict=True):
                    gains = interpolation_gains(new, old, nbest.lengths, alpha, form)
                    write(utterance, nbest.rescored(gains))
                job.tick()
        logger.info("Done %d lattices, failed for %d", counts["done"], counts["failed"])
        return counts, chosen

    def _scored(
        self, rescorer: _Rescorer, file: Path, chosen: dict[str, Values], counts: Counter[str]
    ) -> Iterator[tuple[str, NbestList, NDArray, NDArray]]:
        """Each list, with its segments' log-likelihoods under the new model and the old one."""
        for utterance, lattice in read_lattices(file):
            try:
                with located(utterance):
                    features, nbest = rescorer.read(utterance, lattice, self.options.n)
                    if not counts["done"]:
                        rescorer.check_cost(features, nbest.hypotheses[0])
            except UtteranceError as error:
                logger.warning("%s; skipped", error)
                counts["failed"] += 1
                continue
            speaker = rescorer.corpus.speaker_of[utterance]
            values = chosen.get(speaker) or self.known.get(speaker, {})
            new = rescorer.model.log_likelihoods(features, nbest.segments, values)
            old = rescorer.first.log_likelihoods(features, nbest.segments)
            unfit = nbest.uses[np.isinf(new + old)]
            counts.update(done=1, segments=int(nbest.uses.sum()), unfit=int(unfit.sum()))
            yield utterance, nbest, new, old


def output_dirs(target: Path, options: NbestOptions) -> list[Path]:
    """One for each of the options' mixtures, named by what tells it from the others."""
    by_form, by_alpha = len(options.interpolations) > 1, len(options.alphas) > 1
    return [
        target / (form if by_form else "") / (f"alpha_{alpha}" if by_alpha else "")
        for form, alpha in options.mixtures
    ]


def rescore_factored(
    model_dir: Path, data: Path, source: Path, target: Path, options: NbestOptions, jobs: JobOptions
) -> None:
    """Write the rescored lists of `source` as lattices, into each of `output_dirs`."""
    targets, lattices = output_dirs(target, options), lattice_files(source)
    if source.resolve() in [folder.resolve() for folder in targets]:
        raise KjuicerError(f"{target}: the output would replace the input; name another folder")
    first_dir = source.parent if source.name not in ("", "..") else source / ".."
    transforms = Path(options.transform_dir or source)
    is_adapted = options.transform_dir or (source / "trans.1").exists()
    model, known = FactoredModel(model_dir), {}
    if model.attributes and options.attributes != "none":
        listed = model.attributes if options.attributes == "listed" else []
        known = speaker_values(Corpus(data, first_dir), listed, "so the likeliest is chosen")
    plain = {speaker: dict(own) for speaker, own in known.items()}
    task = FactoredTask(
        model_dir, first_dir, data, lattices, transforms if is_adapted else None, plain, options
    )
    shared = task.prepare()  # A wrong argument then leaves an earlier result as it is.
    with ExitStack() as stack:
        exact = has_exact_backoff(source)
        drafts = [stack.enter_context(new_lattices(x, len(lattices), exact)) for x in targets]
        logs = target / "log" / "rescore"
        finished = stack.enter_context(run_jobs(task, len(lattices), logs, jobs, shared=shared))
        counts = sum((Counter(job.value[0]) for job in finished), Counter())
        if not counts["done"]:
            raise KjuicerError(f"none of the {counts['failed']} lattices could be rescored")
        for job in finished:
            known |= job.value[1]
            for number, folder in enumerate(drafts):
                job.move(f"lat.{number}.gz", folder / f"lat.{job.number}.gz")
    _report_speakers(model, known, target / "spk2attributes")
    logger.info(
        "Rescored %d lattices, failed for %d; %d of %d phones fit no HMM and keep their scores",
        *(counts[name] for name in ("done", "failed", "unfit", "segments")),
    )


def _report_speakers(model: FactoredModel, values: dict[str, Values], path: Path) -> None:
    path.unlink(missing_ok=True)
    rows = {key: [own.get(name, "?") for name in model.attributes] for key, own in values.items()}
    if rows:
        write_text(path, "".join(f"{key} {' '.join(row)}\n" for key, row in rows.items()))
    for speaker, own in values.items():
        if len(own) and not model.covers(own):
            logger.warning(
                "%s: no training speaker was (%s); using the systems of all speakers",
                *(speaker, ", ".join(rows[speaker])),
            )
