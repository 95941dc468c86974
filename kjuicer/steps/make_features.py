"""Features as Kaldi's steps/make_mfcc.sh and its siblings make them, with their CMVN statistics."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from numpy.typing import NDArray

from kjuicer.data.audio import Audio
from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.data.keeping import BACKUP, archives_of, settle, write_archive
from kjuicer.data.live_features import compressed, unpacked
from kjuicer.data.splitting import split_evenly
from kjuicer.data.to_kaldi import (
    data_dir_files,
    is_too_few,
    keyed_text,
    replace_data_dir,
    replace_extractor,
    replace_files,
    spk2utt,
    write_keyed,
)
from kjuicer.data.warping import Warps, warp_table
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import unpack_extractor
from kjuicer.features.program_options import ExtractionOptions
from kjuicer.features.transforms import cmvn_stats
from kjuicer.io.codecs import MATRIX, REAL, TOKEN
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import read_keyed
from kjuicer.jobs.runner import Finished, Job, JobOptions, Task, run_jobs
from kjuicer.log import logger, logging_about
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class MakeFeaturesOptions(Options):
    output: str | None = option(
        None, "Leave DATA as it is, and make this data directory. A manifest needs it."
    )
    compress: bool = option(True, "Store about one byte a value, as Kaldi's scripts do.")
    write_utt2num_frames: bool = option(True, "Write utt2num_frames.")
    write_utt2dur: bool = option(True, "Write utt2dur.")
    min_segment_length: float = option(
        0.1, "Skip shorter lines of a segments file, as Kaldi's extract-segments does.", minimum=0
    )


def _shares(corpus: Corpus, count: int) -> list[list[str]]:
    """Kaldi's jobs, each in order of recording, so that it runs a pipe once for all segments."""
    shares = split_evenly(list(corpus.segments), count)
    if not shares:
        raise KjuicerError(f"{corpus.path}: the data has no utterances")
    return [sorted(share, key=lambda key: corpus.segments[key].recording) for share in shares]


@dataclass(frozen=True)
class FeatureTask(Task):
    data: Path
    extractor: str
    compress: bool
    min_duration: float = 0.0  # Of a segment.
    extraction: ExtractionOptions = field(default_factory=ExtractionOptions)

    def inputs(self) -> list[Path]:
        return [self.data] if self.data.is_dir() else [self.data, self.data.parent]

    def prepare(self) -> Corpus:
        return Corpus(self.data)

    def _audio(self, corpus: Corpus, utterance: str) -> Audio:
        segment, channel = corpus.segments[utterance], self.extraction.channel
        if channel <= 0:
            audio = corpus.audio(utterance)
        else:
            source = corpus.storage.source(segment.recording)
            audio = corpus.storage.reader.read(source, segment.start, segment.end, channel)
        limits = {
            "min-segment-length": self.min_duration,
            "min-duration": self.extraction.min_duration,
        }
        for name, shortest in limits.items():
            if audio.duration < shortest:
                raise UtteranceError(f"it lasts {audio.duration:g} s, less than --{name}")
        return audio

    def _extractors(self, corpus: Corpus) -> Callable[[str], Extractor]:
        """As in Kaldi's scripts, the data's own warp factors go before those of the conf file."""
        extractor, options = unpack_extractor(self.extractor), self.extraction
        if warp_table(corpus.storage) or not options.vtln_map:
            return Warps(corpus.storage, extractor)
        if not hasattr(extractor, "vtln_warp"):
            raise KjuicerError(f"{extractor.kind} features cannot be warped; remove --vtln-map")
        factors = dict(read_table(options.vtln_map, REAL))
        speakers = dict(read_table(options.utt2spk, TOKEN)) if options.utt2spk else {}

        def warped(utterance: str) -> Extractor:
            if (key := speakers.get(utterance, utterance)) not in factors:
                raise UtteranceError(f"{options.vtln_map} has no warp factor for '{key}'")
            change: dict = {"vtln_warp": factors[key]}
            return replace(extractor, **change)

        return warped

    def run(self, corpus: Corpus, job: Job) -> None:
        """Write feats.ark, each utterance's statistics, and its offset, frames and duration."""
        extractor_of, index = self._extractors(corpus), {}
        with (
            (job.dir / "feats.ark").open("wb") as archive,
            table_writer(job.dir / "stats.ark", MATRIX) as write_stats,
        ):
            for utterance in _shares(corpus, job.count)[job.number - 1]:
                job.tick()
                with logging_about(utterance):
                    try:
                        audio = self._audio(corpus, utterance)
                        features = extractor_of(utterance)(audio.samples, audio.rate)
                    except UtteranceError as error:
                        logger.warning("%s; skipped", error)
                        continue
                if self.extraction.subtract_mean:
                    features = features - features.mean(0)
                archive.write(f"{utterance} ".encode())
                index[utterance] = f"{archive.tell()} {len(features)} {audio.duration:.10g}"
                if self.compress:
                    archive.write(data := compressed(features))
                    features = unpacked(data)
                else:
                    MATRIX.write(archive, features, True)
                write_stats(utterance, cmvn_stats(features))
        write_keyed(job.dir / "index", index)


@dataclass(frozen=True)
class _Earlier:
    """The features that a directory has before the run."""

    dim: int
    extractor: Extractor | None

    @classmethod
    def of(cls, directory: Path) -> "_Earlier | None":
        """None if it has none that can be read."""
        storage = KaldiDir(directory)
        with suppress(KjuicerError, StopIteration):
            dim = storage.features(next(iter(storage.feature_entries))).shape[1]
            with suppress(KjuicerError):
                return cls(dim, storage.extractor)
            return cls(dim, None)
        return None

    def differs_from(self, extractor: Extractor) -> bool:
        return self.dim != extractor.dim or self.extractor not in (None, extractor)

    def __str__(self) -> str:
        settings = f" ({self.extractor.packed()})" if self.extractor else ""
        return f"features of {self.dim} dimensions{settings}"


def refuse_to_replace(directory: Path, extractor: Extractor, conf: Path) -> None:
    """For a call that names no features, and so may be meant as compute_cmvn_stats.sh.

    If the default `conf` has been edited since, the call is taken to ask for new features.
    """
    if (earlier := _Earlier.of(directory)) is None or not earlier.differs_from(extractor):
        return
    if not (conf.exists() and conf.stat().st_mtime > (directory / "feats.scp").stat().st_mtime):
        raise KjuicerError(
            f"{directory} already has other {earlier}. For their CMVN statistics, use kjuicer "
            f"compute-cmvn; to replace them, name the new ones, as with --type {extractor.kind}"
        )


def _speaker_stats(corpus: Corpus, finished: list[Finished], kept: set[str]) -> dict[str, NDArray]:
    totals: dict[str, NDArray] = {}
    for job in finished:
        for utterance, stats in read_table(job.dir / "stats.ark", MATRIX):
            if utterance in kept:
                speaker = corpus.speaker_of[utterance]
                totals[speaker] = totals.get(speaker, 0) + stats
    return dict(sorted(totals.items()))


def _missing_speaker_files(corpus: Corpus) -> dict[str, str]:
    """We need neither, but Kaldi's scripts need both."""
    tables = {"utt2spk": corpus.speaker_of, "spk2utt": spk2utt(corpus.speaker_of)}
    return {x: keyed_text(table) for x, table in tables.items() if not (corpus.path / x).exists()}


@dataclass(frozen=True)
class _Output:
    """Puts the results of the jobs into a data directory."""

    corpus: Corpus
    extractor: Extractor
    options: MakeFeaturesOptions
    directory: Path
    feature_dir: Path
    is_plain: bool  # Whether the extractor alone would give these features again.

    @property
    def is_in_place(self) -> bool:
        is_kaldi = isinstance(self.corpus.storage, KaldiDir)
        return is_kaldi and self.directory.resolve() == self.corpus.path.resolve()

    def _replaceable(self) -> set[Path]:
        """Only the directory's own archives of the same features are overwritten."""
        earlier = _Earlier.of(self.directory)
        if earlier is None or earlier.extractor == self.extractor:
            return set().union(
                *(archives_of(self.directory / x) for x in ("feats.scp", "cmvn.scp"))
            )
        logger.warning(
            "%s: replacing %s. Their archives are kept, and their feats.scp goes to %s",
            *(self.directory, earlier, BACKUP),
        )
        return set()

    def write(self, finished: list[Finished], done: list[str]) -> None:
        if self.is_in_place:
            texts = _missing_speaker_files(self.corpus)
        else:
            texts, done = data_dir_files(self.corpus, self.directory, done, features=False)
        name, kept, replaceable = self.directory.resolve().name, set(done), self._replaceable()
        stats = _speaker_stats(self.corpus, finished, kept)
        cmvn = write_archive(self.feature_dir / f"cmvn_{name}", stats.items(), replaceable)
        drafts = {f".{job.number}.ark": job.dir / "feats.ark" for job in finished}
        kind = self.extractor.kind.replace("-pitch", "_pitch")  # As Kaldi's scripts name them.
        prefix = settle(self.feature_dir / f"raw_{kind}_{name}", drafts, replaceable)
        entries: dict[str, str] = {}
        frames, durations = {}, {}
        for job in finished:
            own = {}
            for key, line in read_keyed(job.dir / "index").items():
                if key in kept:
                    offset, frames[key], durations[key] = line.text.split()
                    own[key] = f"{prefix}.{job.number}.ark:{offset}"
            write_keyed(Path(f"{prefix}.{job.number}.scp"), own)
            entries |= own
        if self.options.write_utt2num_frames:
            texts["utt2num_frames"] = keyed_text(frames)
        if self.options.write_utt2dur:
            texts["utt2dur"] = keyed_text(durations)
        texts["frame_shift"] = f"{self.extractor.frame_shift / 1000:g}\n"
        texts |= {"cmvn.scp": keyed_text(cmvn), "feats.scp": keyed_text(entries)}
        replace_extractor(self.extractor if self.is_plain else None, self.directory)
        if self.is_in_place:
            replace_files(self.directory, texts, stale=["utt2num_frames"])
        else:
            replace_data_dir(self.corpus, self.directory, texts)


def _count_utterances(corpus: Corpus) -> int:
    """As in Kaldi, those that only utt2spk lists count as failures."""
    corpus.by_speaker(corpus.segments)
    if unheard := [key for key in corpus.speaker_of if key not in corpus.segments]:
        logger.warning(
            "%s: %d utterances, such as %s, have no audio; add it, or remove them",
            *(corpus.path / "utt2spk", len(unheard), unheard[0]),
        )
    return len(corpus.segments) + len(unheard)


def make_features(
    data: Path,
    extractor: Extractor,
    options: MakeFeaturesOptions,
    jobs: JobOptions,
    log_dir: Path | None = None,
    feature_dir: Path | None = None,
    *,
    extraction: ExtractionOptions | None = None,
) -> None:
    """Write feats.scp, cmvn.scp, frame_shift and conf/KIND.conf into the data directory.

    As in Kaldi, it is an error if under 95% of the utterances get features. Those are still
    written, unless they would replace earlier ones.
    """
    corpus, shortest, extraction = Corpus(data), 0.0, extraction or ExtractionOptions()
    if isinstance(corpus.storage, KaldiDir):
        if not (data / "wav.scp").exists():
            raise KjuicerError(f"{data / 'wav.scp'}: no such file; list the audio there")
        corpus.storage.check_spk2utt()
        shortest = options.min_segment_length if (data / "segments").exists() else 0.0
    elif options.output is None:
        raise KjuicerError(f"{data} is no data directory; name one to make, with --output")
    elif extraction.channel > 0:
        raise KjuicerError(f"{data} is a manifest, which names its channels; remove --channel")
    count, total = len(_shares(corpus, jobs.nj)), _count_utterances(corpus)
    Warps(corpus.storage, extractor)  # It refuses bad factors before any work.
    corpus.check_rates(extractor)
    target = Path(options.output or data)
    feature_dir = (feature_dir or target / "data").absolute()
    output = _Output(corpus, extractor, options, target, feature_dir, not extraction.subtract_mean)
    output.feature_dir.mkdir(parents=True, exist_ok=True)
    task = FeatureTask(data, extractor.packed(), options.compress, shortest, extraction)
    logs = (log_dir or target / "log") / f"make_{extractor.kind}_{target.resolve().name}"
    with run_jobs(task, count, logs, jobs, total=len(corpus.segments), shared=corpus) as finished:
        done = sorted(key for job in finished for key in read_keyed(job.dir / "index"))
        keeps_earlier = is_too_few(len(done), total) and _Earlier.of(target) is not None
        if done and not keeps_earlier:
            output.write(finished, done)
    if not done:
        raise KjuicerError(f"{data}: none of the {total} utterances has audio that can be used")
    summary = f"{target}: features of {len(done)} utterances, failed for {total - len(done)}"
    if is_too_few(len(done), total):
        outcome = "the earlier features are kept" if keeps_earlier else "feats.scp has the rest"
        raise KjuicerError(f"{summary}, which is over 5%; {outcome}. See the warnings above")
    logger.info("%s", summary)
    if len(done) < total and output.is_in_place:
        logger.info("For Kaldi's scripts, remove the others with utils/fix_data_dir.sh %s", target)
