"""From transcribed audio to examples, by the model that is to be tuned."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kjuicer.acoustic.kinds import NNET3
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.asr.systems.kinds import open_hmm_system
from kjuicer.data.audio import Audio
from kjuicer.data.corpus import Corpus
from kjuicer.data.transcribed_files import TranscribedFiles, is_loose_folder
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.arrays import as_array
from kjuicer.jobs.runner import Job, Task
from kjuicer.jobs.task import data_inputs
from kjuicer.train.chain.examples import Example, shard_writer
from kjuicer.train.chain.hmms import ChainExpander, check_topology
from kjuicer.train.chain.options import PerturbationOptions
from kjuicer.train.chain.perturbation import ExampleMaker
from kjuicer.train.chain.supervision import Supervision
from kjuicer.train.chain.timed_phones import TimedPhones
from kjuicer.train.passes.align_passes import Report
from kjuicer.train.tuning.transcripts import TranscriptAligner

_SHORTEST_STRETCH = 0.5  # Seconds, between two words that the model lacks.


@dataclass(frozen=True)
class Inputs:
    """The model's folder, its graph's if that lies elsewhere, and the data."""

    model: Path
    graph: Path | None
    data: Path

    def system(self, **settings: Any) -> KaldiSystem:
        if not self.model.is_dir():
            raise KjuicerError(f"{self.model}: no such folder; give a Kaldi or Vosk chain model's")
        settings = {name: value for name, value in settings.items() if value is not None}
        system = open_hmm_system(
            self.model, DecodeSettings().with_arguments(settings), graph_dir=self.graph
        )
        with located(system.model_file):
            if system.kind != NNET3:
                raise KjuicerError("it is no chain model; for GMMs, see kjuicer train")
            check_topology(system.transitions)
        return system


class Material:
    """What the jobs share: the opened model and data."""

    def __init__(self, inputs: Inputs) -> None:
        self.system = system = inputs.system()
        system.check_graph_dir()
        if is_loose_folder(inputs.data):
            self.corpus = Corpus(TranscribedFiles(inputs.data), extractor=system.extractor)
        else:
            self.corpus = system.audio_corpus([inputs.data])
        self.aligner = TranscriptAligner(system.units)
        self.expander = ChainExpander(system.units.tying)


@dataclass(frozen=True)
class ExampleTask(Task):
    """Each job writes the shard "examples". It returns a `Report`, and each utterance's "gaps",
    "seconds" and "phones": a list for each stretch."""

    given: Inputs
    options: PerturbationOptions

    def inputs(self) -> list[Path | str]:
        system, data = self.given.system(), self.given.data
        heard = sorted(data.rglob("*")) if is_loose_folder(data) else data_inputs(data)
        return [*system.files(), system.graph_dir, *heard]

    def prepare(self) -> Material:
        return Material(self.given)

    def run(self, shared: Material, job: Job) -> dict[str, Any]:
        system, corpus, report = shared.system, shared.corpus, Report()
        maker = ExampleMaker(system.extractor, system.ivector_model, self.options, system.pipeline)
        notes: dict[str, dict] = {"gaps": {}, "seconds": {}, "phones": {}}
        with shard_writer(job.dir / "examples") as add:
            for utterance in corpus.split(job.count)[job.number - 1]:
                with report.attempt(utterance, job):
                    for example in list(_examples(shared, maker, utterance, notes)):
                        add(example)
        return report.value() | notes


def _examples(
    shared: Material, maker: ExampleMaker, utterance: str, notes: dict[str, dict]
) -> Iterator[Example]:
    system, corpus = shared.system, shared.corpus
    if not corpus.text.get(utterance):
        raise UtteranceError("it has no transcript")
    audio = corpus.audio(utterance)
    scores = np.concatenate([as_array(chunk) for chunk in system.audio_scores(audio, utterance)])
    aligned = shared.aligner.align(corpus.text[utterance], scores)
    sentences = []
    for frames in aligned.stretches:
        first, end = (
            round(n * system.frame_shift * audio.rate) for n in (frames.start, frames.stop)
        )
        piece = Audio(audio.samples[first:end], audio.rate)
        if piece.duration >= min(_SHORTEST_STRETCH, 0.9 * audio.duration):
            timed = TimedPhones.of_alignment(aligned.ids[frames], system.transitions)
            sentences.append(timed.phones[1:].tolist())
            supervision = Supervision.of_phones(timed, shared.expander)
            yield from maker(utterance, corpus.speaker_of[utterance], piece, supervision)
    if not sentences:
        raise UtteranceError("too little of it is in words that the model has")
    notes["gaps"][utterance] = aligned.gap
    notes["seconds"][utterance] = audio.duration
    notes["phones"][utterance] = sentences
