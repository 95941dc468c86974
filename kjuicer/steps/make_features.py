"""Features and CMVN statistics, as steps/make_mfcc.sh and steps/compute_cmvn_stats.sh make them."""

from dataclasses import dataclass
from pathlib import Path

from numpy.typing import NDArray

from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.data.live_features import compressed, unpacked
from kjuicer.data.splitting import split_evenly
from kjuicer.data.to_kaldi import write_data_dir, write_keyed
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import record_extractor, unpack_extractor
from kjuicer.features.transforms import cmvn_stats
from kjuicer.io.atomic import write_text
from kjuicer.io.codecs import MATRIX
from kjuicer.io.specifiers import WriteSpecifier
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

    def inputs(self) -> list[Path]:
        return [self.data] if self.data.is_dir() else [self.data, self.data.parent]

    def prepare(self) -> Corpus:
        return Corpus(self.data)

    def run(self, corpus: Corpus, job: Job) -> None:
        """Write feats.ark, each utterance's statistics, and its offset, frames and duration."""
        extractor, index = unpack_extractor(self.extractor), {}
        with (
            (job.dir / "feats.ark").open("wb") as archive,
            table_writer(job.dir / "stats.ark", MATRIX) as write_stats,
        ):
            for utterance in _shares(corpus, job.count)[job.number - 1]:
                job.tick()
                with logging_about(utterance):
                    try:
                        audio = corpus.audio(utterance)
                        features = extractor(audio.samples, audio.rate)
                    except UtteranceError as error:
                        logger.warning("%s; skipped", error)
                        continue
                archive.write(f"{utterance} ".encode())
                index[utterance] = f"{archive.tell()} {len(features)} {audio.duration:.10g}"
                if self.compress:
                    archive.write(data := compressed(features))
                    features = unpacked(data)
                else:
                    MATRIX.write(archive, features, True)
                write_stats(utterance, cmvn_stats(features))
        write_keyed(job.dir / "index", index)


def _write_cmvn(corpus: Corpus, finished: list[Finished], specifier: WriteSpecifier) -> None:
    totals: dict[str, NDArray] = {}
    for job in finished:
        for utterance, stats in read_table(job.dir / "stats.ark", MATRIX):
            speaker = corpus.speaker_of[utterance]
            totals[speaker] = totals.get(speaker, 0) + stats
    with table_writer(specifier, MATRIX) as write:
        for speaker in sorted(totals):
            write(speaker, totals[speaker])


def _gather(
    finished: list[Finished], prefix: Path, data: Path, options: MakeFeaturesOptions
) -> dict[str, str]:
    """Move the archives into place, write the lengths, and return the lines of feats.scp."""
    entries, frames, durations = {}, {}, {}
    for job in finished:
        archive = prefix.with_name(f"{prefix.name}.{job.number}.ark")
        for key, line in read_keyed(job.dir / "index").items():
            offset, frames[key], durations[key] = line.text.split()
            entries[key] = f"{archive}:{offset}"
        job.move("feats.ark", archive)
    if options.write_utt2num_frames:
        write_keyed(data / "utt2num_frames", frames)
    if options.write_utt2dur:
        write_keyed(data / "utt2dur", durations)
    return entries


def make_features(
    data: Path,
    extractor: Extractor,
    options: MakeFeaturesOptions,
    jobs: JobOptions,
    log_dir: Path | None = None,
    feature_dir: Path | None = None,
) -> None:
    """Write feats.scp, cmvn.scp, frame_shift and conf/KIND.conf into the data directory."""
    corpus = Corpus(data)
    if options.output is None and not isinstance(corpus.storage, KaldiDir):
        raise KjuicerError(f"{data} is a manifest; name a data directory to make, with --output")
    count, total = len(_shares(corpus, jobs.nj)), len(corpus.segments)
    corpus.by_speaker(corpus.segments)
    corpus.check_rates(extractor)
    target = Path(options.output or data)
    name = target.resolve().name
    feature_dir = (feature_dir or target / "data").absolute()
    feature_dir.mkdir(parents=True, exist_ok=True)
    task = FeatureTask(data, extractor.packed(), options.compress)
    logs = (log_dir or target / "log") / f"make_{extractor.kind}_{name}"
    with run_jobs(task, count, logs, jobs, total=total, shared=corpus) as finished:
        is_empty = not any((job.dir / "index").stat().st_size for job in finished)
        if not is_empty:
            if not (target.resolve() == data.resolve() and isinstance(corpus.storage, KaldiDir)):
                write_data_dir(corpus, target, features=False)
            for stale in ("feats.scp", "utt2num_frames"):
                (target / stale).unlink(missing_ok=True)
            cmvn = WriteSpecifier(feature_dir / f"cmvn_{name}.ark", target / "cmvn.scp")
            _write_cmvn(corpus, finished, cmvn)
            entries = _gather(
                finished, feature_dir / f"raw_{extractor.kind}_{name}", target, options
            )
            write_text(target / "frame_shift", f"{extractor.frame_shift / 1000:g}\n")
            record_extractor(extractor, target)
            write_keyed(target / "feats.scp", entries)
    if is_empty:
        raise KjuicerError(f"{data}: none of the {total} utterances has audio that can be used")
    logger.info(
        "%s: features of %d utterances, failed for %d", target, len(entries), total - len(entries)
    )
