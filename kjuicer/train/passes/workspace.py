"""What the jobs of a pass read: features, alignments, graphs and models."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from threading import RLock
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.kinds import load_model
from kjuicer.acoustic.model import AcousticModel
from kjuicer.asr.features import ModelFeatures
from kjuicer.data.corpus import Corpus
from kjuicer.data.second_stream import with_second_stream
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.pipeline import FeaturePipeline, read_transforms
from kjuicer.features.transforms import apply_transform
from kjuicer.fst.binary import read_binary, write_binary
from kjuicer.fst.fst import Fst
from kjuicer.graph.lang import Lang
from kjuicer.hmm.gmm import DiagGmms, load_gmm_model, save_gmm_model
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.codecs import INTEGERS, Codec
from kjuicer.io.table import read_table
from kjuicer.jobs.runner import Job
from kjuicer.search.forced import Scorer
from kjuicer.train.passes.cache import StreamCache
from kjuicer.train.posteriors import PdfPosteriors

T = TypeVar("T")

GRAPH: Codec[Fst] = Codec(read_binary, lambda stream, fst, _binary: write_binary(stream, fst))
CHUNK_FRAMES = 1 << 18
_FILES_HELD = 8
_OBJECT_BYTES = 1000  # About what Python needs for an utterance, beyond its arrays.


@dataclass(frozen=True)
class Files:
    """The state of a system. A file never changes: each step writes new ones."""

    pipeline: Path | None = None  # A folder with cmvn_opts, and delta_opts or final.mat.
    tree: Path | None = None
    model: Path | None = None
    bmm: Path | None = None  # The model again, if it is a buried Markov model.
    alimdl: Path | None = None
    adaptmdl: Path | None = None  # The GMMs that speakers are adapted to, if `model` has none.
    occs: Path | None = None
    graphs: Path | None = None  # A folder with fsts.JOB.gz.
    alignments: Path | None = None  # A folder with ali.JOB.gz, in the model's transition-ids.
    transforms: Path | None = None  # A folder with trans.JOB.
    lattices: Path | None = None  # A folder with lat.JOB.gz.
    transcript_lattices: Path | None = None  # The same, of the paths that fit the transcripts.
    chain: Path | None = None  # A folder with a chain model's tree, transitions and den.fst.
    extractor: Path | None = None  # The folder of an i-vector extractor.
    examples: Path | None = None  # A folder with the shards examples.JOB.

    def __getitem__(self, name: str) -> Path:
        """A field that must be set by now."""
        path = getattr(self, name)
        assert path is not None, f"no step has made the {name}"
        return path


@dataclass(frozen=True, eq=False)
class Chunk:
    """Utterances that follow each other in a job, as one matrix."""

    spans: dict[str, slice]
    features: NDArray[np.float32]  # What the model scores.
    unadapted: NDArray[np.float32]  # Before the speakers' transforms.
    failures: dict[str, str]  # Why other utterances have no features.


def weighted_posteriors(
    transitions: TransitionModel, ids: NDArray, silence: list[int], silence_weight: float
) -> PdfPosteriors:
    """The pdfs of transition-ids. Frames with id 0, which are not aligned, have no weight."""
    weights = np.where(np.isin(transitions.phone, silence), silence_weight, 1.0).astype(np.float32)
    weights[0] = 0
    return PdfPosteriors.of_alignment(transitions.pdf[ids], weights[ids])


class Workspace:
    """A corpus and a lang, with what was read lately. The jobs of a process share one."""

    def __init__(self, corpus: Corpus, lang: Lang, cache_mb: int = 0) -> None:
        self.corpus, self.lang = corpus, lang
        self._streams = StreamCache(cache_mb * 1_000_000)
        self._loaded: dict[tuple[Callable, Any], Any] = {}
        self._lock = RLock()

    def load(self, read: Callable[[Any], T], argument: Any, known: T | None = None) -> T:
        """``read(argument)``, which is kept for a while. `known` is its value, if at hand."""
        with self._lock:
            value = self._loaded.pop((read, argument), known)
            self._loaded[read, argument] = value = read(argument) if value is None else value
            if len(self._loaded) > _FILES_HELD:
                del self._loaded[next(iter(self._loaded))]
            return value

    def share(self, job: Job) -> list[str]:
        return self.load(self.corpus.split, job.count)[job.number - 1]

    def tree(self, files: Files) -> Tree:
        return self.load(Tree.load, files["tree"])

    def transitions(self, files: Files) -> TransitionModel:
        return self.load(TransitionModel.load, files["model"])

    def gmms(self, model: Path) -> DiagGmms:
        return self.load(load_gmm_model, model)[1]

    def model(self, path: Path) -> AcousticModel:
        return self.load(load_model, path)

    def scorer(self, files: Files) -> Scorer:
        if files.bmm is None:
            return self.gmms(files["model"])
        return self.model(files.bmm).score_matrix

    def transforms(self, files: Files) -> dict[str, NDArray]:
        return {} if files.transforms is None else self.load(read_transforms, files.transforms)

    def save_model(self, path: Path, transitions: TransitionModel, gmms: DiagGmms) -> Path:
        save_gmm_model(path, transitions, gmms)
        self.load(TransitionModel.load, path, transitions)
        self.load(load_gmm_model, path, (transitions, gmms))
        return path

    def features(self, files: Files, utterance: str) -> NDArray:
        """Of one utterance, before its speaker's transform."""
        return self.load(self._features_by, files["pipeline"])(utterance)

    def _features_by(self, folder: Path) -> ModelFeatures:
        return ModelFeatures(self.corpus, FeaturePipeline.load(folder))

    def chunks(self, files: Files, job: Job) -> Iterator[Chunk]:
        """A job's features, in pieces of bounded size."""
        source, transforms = self._read_chunks(files, job), self.transforms(files)
        slot = ("features", job.number)
        for chunk in self._streams.stream(
            slot, files.pipeline, source, lambda c: c.features.nbytes
        ):
            chunk = self._adapted(chunk, transforms) if transforms else chunk
            second_dim = self.model(files.bmm).second_dim if files.bmm else 0
            yield _with_second_streams(chunk, self.corpus, second_dim)

    def _read_chunks(self, files: Files, job: Job) -> Iterator[Chunk]:
        held: dict[str, NDArray] = {}
        failures: dict[str, str] = {}
        num_frames, dims, share = 0, set(), self.share(job)
        for utterance in share:
            try:
                held[utterance] = self.features(files, utterance)
                num_frames += len(held[utterance])
                dims.add(held[utterance].shape[1])
            except UtteranceError as error:
                failures[utterance] = str(error)
            except KjuicerError as error:
                raise KjuicerError(f"{utterance}: {error}") from None
            if len(dims) > 1:
                raise KjuicerError(f"{utterance}: the features differ in dimension from the others")
            if num_frames >= CHUNK_FRAMES or utterance == share[-1]:
                ends = np.cumsum([0, *map(len, held.values())]).tolist()
                spans = {key: slice(*span) for key, span in zip(held, pairwise(ends), strict=True)}
                features = np.concatenate([*held.values()] or [np.zeros((0, 0), np.float32)])
                chunk, held, failures, num_frames = (
                    Chunk(spans, features, features, failures),
                    {},
                    {},
                    0,
                )
                yield chunk

    def _adapted(self, chunk: Chunk, transforms: dict[str, NDArray]) -> Chunk:
        features = np.empty_like(chunk.features)
        for utterance, span in chunk.spans.items():
            speaker, own = self.corpus.speaker_of[utterance], chunk.features[span]
            if speaker in transforms:
                with located(f"the fMLLR transform of {speaker}"):
                    own = apply_transform(own, transforms[speaker])
            features[span] = own
        return replace(chunk, features=features)

    def alignments(self, files: Files, job: Job) -> dict[str, NDArray]:
        path = files["alignments"] / f"ali.{job.number}.gz"
        entries = read_table(path, INTEGERS)
        slot = ("alignments", job.number)
        return dict(
            self._streams.stream(slot, path, entries, lambda e: e[1].nbytes + _OBJECT_BYTES)
        )

    def aligned(self, files: Files, job: Job) -> Iterator[tuple[Chunk, NDArray[np.int32]]]:
        """Chunks, and each frame's transition-id: 0 where no alignment fits the utterance."""
        alignments = self.alignments(files, job)
        for chunk in self.chunks(files, job):
            ids = np.zeros(len(chunk.features), np.int32)
            for utterance, span in chunk.spans.items():
                job.tick()
                if len(alignments.get(utterance, ())) == span.stop - span.start:
                    ids[span] = alignments[utterance]
            if ids.any():
                yield chunk, ids

    def with_graphs(self, files: Files, job: Job) -> Iterator[tuple[Chunk, dict[str, Fst]]]:
        """Chunks, and the graphs of their utterances that have a transcript."""
        path = files["graphs"] / f"fsts.{job.number}.gz"
        entries = read_table(path, GRAPH)
        graphs = self._streams.stream(("graphs", job.number), path, entries, _graph_bytes)
        entry = next(graphs, None)
        for chunk in self.chunks(files, job):
            own, last = {}, max([*chunk.spans, *chunk.failures])
            while entry is not None and entry[0] <= last:
                own[entry[0]] = entry[1]
                entry = next(graphs, None)
            yield chunk, own


def _with_second_streams(chunk: Chunk, corpus: Corpus, dim: int) -> Chunk:
    """An utterance whose second stream does not fit joins the chunk's failures."""
    if not dim or not chunk.spans:
        return chunk
    features = np.zeros((len(chunk.features), chunk.features.shape[1] + dim), np.float32)
    spans, failures = {}, dict(chunk.failures)
    for utterance, span in chunk.spans.items():
        try:
            features[span] = with_second_stream(corpus, utterance, chunk.features[span], dim)
            spans[utterance] = span
        except UtteranceError as error:
            failures[utterance] = str(error)
    return replace(chunk, spans=spans, features=features, failures=failures)


def _graph_bytes(entry: tuple[str, Fst]) -> int:
    return entry[1].arcs.nbytes + 12 * entry[1].num_states + _OBJECT_BYTES
