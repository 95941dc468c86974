"""Online i-vectors of a data set, as steps/online/nnet2/extract_ivectors_online.sh makes them."""

from dataclasses import dataclass, fields
from pathlib import Path

from numpy.typing import NDArray

from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.acoustic.ivector.options import ID_FILE, IvectorConfig, extractor_id
from kjuicer.asr.ivectors import fitted_weights, speaker_ivectors
from kjuicer.asr.loop import successes
from kjuicer.data.corpus import Corpus
from kjuicer.data.to_kaldi import write_keyed
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.atomic import write_text
from kjuicer.io.codecs import MATRIX, VECTOR, compressed_matrix
from kjuicer.io.table import read_entry
from kjuicer.io.text import Line, read_keyed
from kjuicer.jobs.runner import Job, JobOptions, Task, run_jobs
from kjuicer.jobs.task import data_inputs
from kjuicer.log import logger
from kjuicer.options import Options, flag, option, spell


@dataclass(frozen=True, kw_only=True)
class ExtractOptions(Options):
    compress: bool = option(True, "Store about one byte a value, as Kaldi's script does.")
    use_vad: bool = option(False, "Weight the frames by the data's vad.scp.")
    stage: int = option(0, "No effect: an interrupted run goes on by itself.")


Shared = tuple[Corpus, IvectorModel, dict[str, Line] | None]


@dataclass(frozen=True)
class IvectorTask(Task):
    """Each job writes ivectors.ark, and returns where each utterance is in it."""

    data: Path
    config: IvectorConfig
    options: ExtractOptions

    def inputs(self) -> list[Path | str]:
        return [*self.config.files, *data_inputs(self.data)]

    def prepare(self) -> Shared:
        model = IvectorModel.load(self.config)
        corpus = Corpus(self.data, Path(self.config.ivector_extractor).parent)
        vad = read_keyed(self.data / "vad.scp", words=False) if self.options.use_vad else None
        return corpus, model, vad

    def run(self, shared: Shared, job: Job) -> dict[str, int]:
        corpus, model, vad = shared
        codec, offsets = compressed_matrix() if self.options.compress else MATRIX, {}

        def read(name: str) -> tuple[NDArray, NDArray | None]:
            features = corpus.features(name)
            if vad is None:
                return features, None
            weights = read_entry(name, vad[name], VECTOR) if name in vad else None
            return features, fitted_weights(weights, len(features), "vad.scp")

        with (job.dir / "ivectors.ark").open("wb") as archive:
            for own in corpus.by_speaker(corpus.split(job.count)[job.number - 1]).values():
                named = (
                    (name, UtteranceError(f"{name}: {x}") if isinstance(x, UtteranceError) else x)
                    for name, x in speaker_ivectors(model, own, read)
                )
                for name, vectors in successes(named, job.tick):
                    archive.write(f"{name} ".encode())
                    offsets[name] = archive.tell()
                    codec.write(archive, vectors, True)
        return offsets


def extract_ivectors(task: IvectorTask, directory: Path, jobs: JobOptions) -> None:
    """Write ivector_online.JOB.ark, ivector_online.scp, ivector_period, final.ie.id and conf/."""
    jobs.check()
    shared, config = task.prepare(), task.config
    count, total = len(shared[0].split(jobs.nj)), len(shared[0].utterances)
    logs = directory / "log" / "extract_ivectors"
    entries: dict[str, str] = {}
    with run_jobs(task, count, logs, jobs, total=total, shared=shared) as finished:
        if not any(job.value for job in finished):
            raise KjuicerError(f"none of the {total} utterances of {task.data} has an i-vector")
        (directory / "ivector_online.scp").unlink(missing_ok=True)
        for job in finished:
            archive = directory.absolute() / f"ivector_online.{job.number}.ark"
            job.move("ivectors.ark", archive)
            entries |= {name: f"{archive}:{offset}" for name, offset in job.value.items()}
    (directory / "conf").mkdir(exist_ok=True)
    lines = (f"{flag(f.name)}={spell(getattr(config, f.name))}\n" for f in fields(config))
    write_text(directory / "conf" / "ivector_extractor.conf", "".join(lines))
    write_text(directory / "ivector_period", f"{config.ivector_period}\n")
    write_text(directory / ID_FILE, f"{extractor_id(Path(config.ivector_extractor).parent)}\n")
    write_keyed(directory / "ivector_online.scp", entries)
    logger.info("I-vectors of %d utterances, failed for %d", len(entries), total - len(entries))
