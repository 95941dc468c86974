"""Decoding audio as if it came live, as steps/online/nnet3/decode.sh does."""

import time
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from kjuicer.asr.live.engine import OnlineEngine, OnlineOptions
from kjuicer.asr.loop import LatticeGenerator
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.asr.systems.kinds import hmm_system
from kjuicer.asr.systems.online import OnlineSystem, read_online_conf
from kjuicer.data.audio import Audio
from kjuicer.data.corpus import Corpus
from kjuicer.jobs.runner import Job
from kjuicer.options import Options, option
from kjuicer.steps.decode import DecodeTask, Shared, checked_language


@dataclass(frozen=True, kw_only=True)
class OnlineStepOptions(Options):
    per_utt: bool = option(False, "Adapt to each utterance anew, and not to its speaker.")
    silence_weight: float = option(
        1.0, "What silence counts for in the i-vectors, such as 0.001.", minimum=0, maximum=1
    )
    max_state_duration: float = option(
        40.0, "With --silence-weight, a state that lasts this many frames counts as silence."
    )
    online_config: str | None = option(None, "By default, the model's conf/online.conf.")


@dataclass(frozen=True)
class OnlineTask(DecodeTask):
    online: OnlineOptions
    step: OnlineStepOptions

    def system(self) -> KaldiSystem:
        system = hmm_system(super().system())
        if self.step.online_config:
            system = OnlineSystem(system.directory, self.settings, graph_dir=system.graph_dir)
            system.config = read_online_conf(Path(self.step.online_config))
        return system

    def corpus(self) -> Corpus:
        return self.system().audio_corpus([self.data])

    def inputs(self) -> list[Path | str]:
        return [*super().inputs(), *map(Path, filter(None, [self.step.online_config]))]

    def prepare(self) -> Shared:
        system = self.system()
        corpus = system.audio_corpus([self.data])
        source = system.scores(corpus)  # It checks that the parts fit.
        self.advise(system)
        return Shared(corpus, source, checked_language(system))

    def run(self, shared: Shared, job: Job) -> Any:
        started, corpus, system = time.monotonic(), shared.corpus, shared.language.system
        search, stream = self.settings.search, system.stream_defaults
        if self.step.silence_weight != 1:
            stream = replace(
                stream,
                ivector_silence_weighting_silence_weight=self.step.silence_weight,
                ivector_silence_weighting_max_state_duration=self.step.max_state_duration,
            )
        speaker_of = str if self.step.per_utt else corpus.speaker_of.__getitem__
        engine = OnlineEngine(shared.language, search, stream, self.online, speaker_of)
        threads = self.settings.decode.num_threads
        generator = LatticeGenerator(engine, search.acoustic_scale, shared.language.words, threads)

        def audio(name: str) -> Iterator[Audio]:
            yield corpus.audio(name)

        share = sorted(corpus.split(job.count)[job.number - 1], key=speaker_of)
        results = generator.run(((name, audio(name)) for name in share), job.tick)
        self.write(results, job.dir / "lat.gz")
        self.write_words(shared, job)
        generator.tally.report(started, system.frame_shift)
        return astuple(generator.tally), system.frame_shift
