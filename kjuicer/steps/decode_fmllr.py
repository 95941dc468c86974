"""Decoding with a speaker-adapted system, as steps/decode_fmllr.sh does.

A speaker-independent pass gives each speaker a first transform. A second search on the transformed
features gives a better one, and with that the second search's lattices are rescored.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.kinds import load_model
from kjuicer.acoustic.model import AcousticModel
from kjuicer.asr.loop import Tally
from kjuicer.asr.scores import ModelScores
from kjuicer.asr.systems.base import System
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.asr.systems.kinds import hmm_system
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.arrays import Array, as_array
from kjuicer.features.transforms import apply_transform
from kjuicer.hmm.gmm import DiagGmms, load_gmm_model
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.atomic import write_text
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import read_lines
from kjuicer.jobs.batch import digest
from kjuicer.jobs.runner import Job, JobOptions
from kjuicer.lattice.arcs import concatenated_ranges
from kjuicer.lattice.decode_dir import lattice_files
from kjuicer.lattice.files import LATTICE, read_lattices
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import logger, logging_about
from kjuicer.search.options import GMM_STEP_DEFAULTS
from kjuicer.search.scores import Scores
from kjuicer.steps.decode import DecodeTask, Shared, decode
from kjuicer.steps.decode_options import AdaptOptions, decode_system
from kjuicer.train.fmllr import FmllrStats, compose_transforms, estimate_fmllr, fmllr_stats
from kjuicer.train.options import FmllrOptions
from kjuicer.train.posteriors import PdfPosteriors

_POSTERIOR_BEAM = 4.0  # For the lattices that the second transform is estimated from.
_SPEAKERS_AT_ONCE = 32

Transforms = dict[str, NDArray]


@dataclass(frozen=True)
class _SatSystem(Shared):
    source: ModelScores
    alignment: tuple[TransitionModel, DiagGmms]
    gmms: DiagGmms
    final: AcousticModel
    silence: list[int]


@dataclass(frozen=True)
class FmllrTask(DecodeTask):
    """The passes after the first. Each job also writes trans."""

    adapt: AdaptOptions
    fmllr: FmllrOptions

    @property
    def si_dir(self) -> Path:
        return self.adapt.first_dir(self.decode_dir)

    def system(self) -> KaldiSystem:
        """That of the GMMs to adapt to. A buried Markov model keeps them in final.adaptmdl."""
        system = hmm_system(super().system())
        gmms = system.directory / "final.adaptmdl"
        return system if self.adapt.adapt_model or not gmms.exists() else self._system_of(str(gmms))

    def _system_of(self, name: str | None) -> KaldiSystem:
        settings = replace(self.settings, decode=replace(self.settings.decode, model=name))
        return hmm_system(decode_system(self.decode_dir, settings, self.graph_dir))

    def _model(self, name: str | None) -> Path:
        return self._system_of(name).model_file

    @property
    def alignment_model(self) -> Path:
        usual = self.system().directory / "final.alimdl"
        return self._model(self.adapt.alignment_model or (str(usual) if usual.exists() else None))

    @property
    def first_pass(self) -> DecodeTask:
        options = replace(self.settings.decode, model=str(self.alignment_model))
        search = replace(
            self.settings.search,
            beam=self.adapt.first_beam,
            max_active=self.adapt.first_max_active,
            # Kaldi does not pass --lattice-beam on to the first pass.
            lattice_beam=GMM_STEP_DEFAULTS.lattice_beam,
            determinize_lattice=True,
        )
        settings = replace(self.settings, decode=options, search=search)
        return DecodeTask(self.graph_dir, self.data, self.si_dir, settings)

    def inputs(self) -> list[Path | str]:
        models = [self.alignment_model, self._model(self.adapt.final_model)]
        return [*super().inputs(), *models, self.graph_dir / "phones", *lattice_files(self.si_dir)]

    def advise(self, system: System) -> None:
        """This task estimates the transforms that a SAT model needs."""

    def prepare(self) -> _SatSystem:
        path = self.system().model_file
        final_path = self._model(self.adapt.final_model)
        transitions, gmms = load_gmm_model(path)
        alignment = load_gmm_model(self.alignment_model)
        lines = read_lines(self.graph_dir / "phones" / "silence.csl")
        silence = [int(line.to_float(word)) for line in lines for word in line.text.split(":")]
        base = super().prepare()
        assert isinstance(base.source, ModelScores)
        final = base.source.model
        if final_path != path:
            final = load_model(final_path, self.settings.decode.device)
        if final.second_dim:
            raise KjuicerError(
                f"{final_path} takes a second stream; run decode-fmllr with the GMM system, "
                "and give its decode directory to decode --transform-dir"
            )
        for name, other in ((self.alignment_model, alignment[0]), (final_path, final.transitions)):
            if not np.array_equal(other.pdf, transitions.pdf):
                raise KjuicerError(f"{name} and {path} must share one tree")
        return _SatSystem(
            **vars(base), alignment=alignment, gmms=gmms, final=final, silence=silence
        )

    def run(self, system: Any, job: Job) -> Any:
        started = time.monotonic()
        share = system.corpus.split(job.count)[job.number - 1]
        passes = _Passes(self, system, share)
        first = passes.estimate(self._first_lattices(share, job.number), None)
        raw = replace(
            self.settings, search=replace(self.settings.search, determinize_lattice=False)
        )
        generator = replace(self, settings=raw).generator(system)
        scored = ((name, passes.scores(system.source.model, name, first)) for name in share)
        draft = job.dir / "raw.ark"

        def searched(write: Callable[[str, Lattice], None]) -> Iterator[tuple[str, Lattice]]:
            for decoded in generator.run(scored, job.tick):
                write(decoded.utterance, decoded.lattice)
                name = decoded.utterance
                yield name, passes.determinized(name, decoded.lattice, _POSTERIOR_BEAM)

        with table_writer(draft, LATTICE) as write:
            second = passes.estimate(searched(write), first)
        transforms = {name: compose_transforms(second[name], first[name]) for name in first}
        with table_writer(job.dir / "trans", MATRIX) as write_transform:
            for speaker in sorted(transforms):
                write_transform(speaker, transforms[speaker])
        with table_writer(job.dir / "lat.gz", LATTICE) as write:
            for name, lattice in read_lattices(draft):
                write(name, passes.rescored(name, lattice, transforms))
        draft.unlink()
        generator.tally.report(started, system.source.frame_shift)
        return astuple(generator.tally), system.source.frame_shift

    def _first_lattices(self, share: list[str], number: int) -> Iterator[tuple[str, Lattice]]:
        """They are in the file of the same number, unless the first pass was split otherwise."""
        files, wanted = lattice_files(self.si_dir), set(share)
        for file in files[number - 1 :] + files[: number - 1]:
            for name, lattice in read_lattices(file) if wanted else ():
                if name in wanted:
                    wanted.remove(name)
                    yield name, lattice
        if len(wanted) == len(share) and self.adapt.si_dir:
            raise KjuicerError(f"{self.si_dir} has no lattice of '{share[0]}': it is of other data")


class _Passes:
    """The work of one job."""

    def __init__(self, task: FmllrTask, system: _SatSystem, share: list[str]) -> None:
        self._task, self._system, self._search = task, system, task.settings.search
        self._speaker_of = {name: system.corpus.speaker_of[name] for name in share}

    def features(self, name: str, transforms: Transforms | None) -> NDArray:
        features = self._system.source.features(name)
        if transforms is None:
            return features
        return apply_transform(features, transforms[self._speaker_of[name]])

    def scores(self, model: AcousticModel, name: str, transforms: Transforms) -> Iterator[Scores]:
        yield from model.scores(self.features(name, transforms))

    def estimate(
        self, lattices: Iterable[tuple[str, Lattice]], earlier: Transforms | None
    ) -> Transforms:
        """A transform for each speaker, of the features after the `earlier` ones."""
        left, dim = Counter(self._speaker_of.values()), self._system.gmms.dim
        transforms = dict.fromkeys(left, np.eye(dim, dim + 1, dtype=np.float32))
        growing: dict[str, FmllrStats] = {}
        complete: dict[str, FmllrStats] = {}
        for name, lattice in lattices:
            speaker = self._speaker_of[name]
            left[speaker] -= 1
            try:
                with located(name):
                    stats = self._stats(self.features(name, earlier), lattice, earlier is None)
                growing[speaker] = growing[speaker] + stats if speaker in growing else stats
            except UtteranceError as error:
                logger.warning("%s; not used for fMLLR", error)
            if left[speaker] == 0 and speaker in growing:
                complete[speaker] = growing.pop(speaker)
            if len(complete) == _SPEAKERS_AT_ONCE:
                transforms |= estimate_fmllr(complete, self._task.fmllr)
                complete = {}
        return transforms | estimate_fmllr(complete | growing, self._task.fmllr)

    def _stats(self, features: NDArray, lattice: Lattice, is_first: bool) -> FmllrStats:
        transitions, guide = self._system.alignment
        if lattice.num_frames != len(features):
            raise UtteranceError(
                f"its lattice has {lattice.num_frames} frames, not {len(features)}"
            )
        frames, ids, weights = lattice.frame_posteriors(self._search.acoustic_scale)
        is_silent = np.isin(transitions.phone[transitions.checked(ids)], self._system.silence)
        weights = weights * np.where(is_silent, self._task.adapt.silence_weight, 1)
        posteriors = PdfPosteriors(frames, transitions.pdf[ids], weights)
        gmms = self._system.gmms
        return fmllr_stats(gmms, features, posteriors, (guide, features) if is_first else None)

    def determinized(self, name: str, lattice: Lattice, beam: float) -> Lattice:
        search = self._search
        with logging_about(name):
            return lattice.determinize(
                beam, search.acoustic_scale, max_mem=search.max_mem, delta=search.delta
            )

    def rescored(self, name: str, lattice: Lattice, transforms: Transforms) -> Lattice:
        model = self._system.final
        lattice = with_scores(
            lattice, model.scores(self.features(name, transforms)), model.transitions
        )
        if not self._search.determinize_lattice:
            return lattice
        return self.determinized(name, lattice, self._search.lattice_beam)


def with_scores(lattice: Lattice, chunks: Iterable[Array], transitions: TransitionModel) -> Lattice:
    """Replace the acoustic costs of a connected lattice, as gmm-rescore-lattice does."""
    arcs, starts = lattice.arcs.copy(), lattice.arc_starts()
    lengths = arcs["end"] - arcs["begin"]
    frames = concatenated_ranges(starts, starts + lengths)
    pdfs = transitions.pdf[lattice.transition_ids[concatenated_ranges(arcs["begin"], arcs["end"])]]
    costs, first = np.zeros(len(frames)), 0
    for scores in chunks:
        inside = (first <= frames) & (frames < first + len(scores))
        costs[inside] = -as_array(scores)[frames[inside] - first, pdfs[inside]]
        first += len(scores)
    arcs["acoustic_cost"] = np.bincount(np.repeat(np.arange(len(arcs)), lengths), costs, len(arcs))
    return replace(lattice, arcs=arcs)


def decode_fmllr(task: FmllrTask, jobs: JobOptions, run_first_pass: bool = True) -> Tally:
    """Write lat.JOB.gz and trans.JOB, and the first pass in DECODE_DIR.si."""
    if task.si_dir.resolve() == task.decode_dir.resolve():
        raise KjuicerError(f"{task.decode_dir} holds the first pass; decode into another directory")
    shared = task.prepare() if jobs.in_process else None
    stamp = task.si_dir / "log" / ".first_pass"  # So that it is not redone after a later failure.
    if run_first_pass and not task.adapt.si_dir:
        first = task.first_pass
        if stamp.exists() and stamp.read_text() == _state(first, jobs):
            logger.info("Keeping the first pass of an earlier run")
        else:
            system = None
            if shared is not None:  # Both passes search one copy of the graph.
                system = Shared(
                    shared.corpus, first.system().scores(shared.corpus), shared.language
                )
            decode(first, jobs, system)
            write_text(stamp, _state(first, jobs))
    tally = decode(task, jobs, shared)
    stamp.unlink(missing_ok=True)
    return tally


def _state(first: DecodeTask, jobs: JobOptions) -> str:
    lattices = sorted(first.decode_dir.glob("lat.*.gz"))
    return f"{digest(first, jobs.nj)} {[path.stat().st_mtime_ns for path in lattices]}"
