"""Tuning a chain model on a user's own speech, into a folder of the same kind."""

import os
import re
import shutil
from collections import Counter
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kjuicer.acoustic.nnet3.files import load_nnet
from kjuicer.acoustic.nnet3.trainable import TrainableNnet3
from kjuicer.errors import KjuicerError
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.fst.files import write_fst
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.new_folder import new_folder, refuse_existing
from kjuicer.jobs.runner import Finished, JobOptions, run_jobs
from kjuicer.log import logger
from kjuicer.train.chain.denominator import denominator_fst
from kjuicer.train.chain.examples import read_shard
from kjuicer.train.chain.fitting import named_speakers, run_identity
from kjuicer.train.chain.loss import ChainLoss
from kjuicer.train.chain.misfits import OF_CHAIN_MODELS, misfits
from kjuicer.train.chain.options import FitOptions, LossOptions, PerturbationOptions, SystemOptions
from kjuicer.train.chain.rounds import Course, Verdict, best_round, run_rounds
from kjuicer.train.chain.team import Team, joined_team
from kjuicer.train.chain.trainer import Trainer
from kjuicer.train.tuning.examples import ExampleTask, Inputs, Material
from kjuicer.train.tuning.forgetting import blended, lexicon_sentences
from kjuicer.train.tuning.judging import Judge, cost, held_out_utterances
from kjuicer.train.tuning.options import TuneOptions
from kjuicer.train.tuning.transcripts import is_syllabic

_LEARNING_RATE = 0.005
_HOURS, _EPOCHS = (0.1, 1, 10), (3, 1, 0.5)
_ROUNDS = 3
_FEW_MINUTES = 10
_LEXICON_SHARE = 0.2  # Of the data's phones: those of random words that join them in the LM.
_FEWEST_LEXICON_PHONES = 10_000
_NAMES_SHOWN = 10
# What Kaldi's training and decoding leave beside a model.
_NOT_COPIED = re.compile(r"\..*|log|egs|finetune|decode.*|\d+\.(mdl|raw)")


@dataclass(frozen=True)
class TunePlan:
    tune: TuneOptions = field(default_factory=TuneOptions)
    perturbation: PerturbationOptions = field(default_factory=PerturbationOptions)
    fit: FitOptions = field(default_factory=FitOptions)
    loss: LossOptions = field(default_factory=LossOptions)
    jobs: JobOptions = field(default_factory=JobOptions)


class Tuned(NamedTuple):
    """The errors on the held-out speech, in the `unit` "word" or "character"."""

    before: ErrorCounts
    after: ErrorCounts
    unit: str


@dataclass(frozen=True)
class _Prepared:
    """What the leader tells the other processes."""

    model_file: Path
    subsampling: int
    shards: list[Path]
    learned: set[str]
    judged: list[str]
    hours: float
    scratch: Path


def finetune(plan: TunePlan, model: Path, data: Path, target: Path) -> Tuned | None:
    """Under torchrun, every process calls this, and all but the first get None."""
    refuse_existing(target)
    if model.resolve() in target.resolve().parents:
        raise KjuicerError(f"{target} is inside {model}, which is copied; name another folder")
    if plan.fit.num_epochs == 0:
        raise KjuicerError("--num-epochs must be above 0")
    inputs = Inputs(model, Path(plan.tune.graph) if plan.tune.graph else None, data)
    work = target.resolve().with_name(f".{target.resolve().name}.work")
    with joined_team(plan.fit.device, plan.fit.num_threads) as team, ExitStack() as stack:
        leader = _Leader(plan, inputs, work)
        prepared = team.from_leader(lambda: leader.prepare(stack))
        result = _tune(plan, prepared, team, leader)
        if result is not None:
            leader.publish(prepared, result, target)
    if team.leads:
        shutil.rmtree(work)
    return result


def _tune(plan: TunePlan, prepared: _Prepared, team: Team, leader: "_Leader") -> Tuned | None:
    """The leader leaves the best model as final.mdl in the scratch folder."""
    nnet, has_xent = load_nnet(prepared.model_file), plan.loss.xent_regularize > 0
    network = TrainableNnet3(nnet, prepared.subsampling, xent=has_xent)
    original = {name: tensor.clone() for name, tensor in network.state_dict().items()}
    examples = [example for shard in prepared.shards for example in read_shard(shard)]
    learned = [example for example in examples if example.utterance in prepared.learned]
    judged = [example for example in examples if example.utterance in set(prepared.judged)]
    epochs = round(float(np.interp(np.log(prepared.hours), np.log(_HOURS), _EPOCHS)), 1)
    options = replace(
        plan.fit,
        num_epochs=plan.fit.num_epochs or epochs,
        learning_rate=plan.fit.learning_rate or _LEARNING_RATE,
    )
    loss = ChainLoss(prepared.scratch / "den.fst", **asdict(plan.loss))
    trainer = Trainer(network, loss, learned, options, team, plan.perturbation.seed)
    candidate = prepared.scratch / "final.mdl"

    def judge(first: Verdict | None) -> Verdict:
        with blended(network, original, plan.tune.keep_original):
            network.save(candidate)
            objective = trainer.objective(judged)
        counts = leader.errors(candidate)
        before = counts if first is None else ErrorCounts(**first.notes)
        return Verdict(objective, cost(counts, before), asdict(counts))

    identity = run_identity(options, plan.loss, team.size, plan.tune, prepared.shards)
    course = Course(prepared.scratch / "checkpoint.npz", identity, leader.logs, judge, _ROUNDS)
    history = run_rounds(trainer, course)
    if not team.leads:
        return None
    if (best := best_round(history)).step:
        with blended(network, original, plan.tune.keep_original):
            network.save(candidate)
    else:
        logger.warning("No tuned model was better than the original, so that one is kept")
        copy_file(prepared.model_file, candidate)
    before, after = (ErrorCounts(**item.verdict.notes) for item in (history[0], best))
    return Tuned(before, after, leader.unit)


class _Leader:
    """The first process's part: all but the steps of the network."""

    def __init__(self, plan: TunePlan, inputs: Inputs, work: Path) -> None:
        self._plan, self._inputs = plan, inputs
        self.logs = work / "log"

    def prepare(self, stack: ExitStack) -> _Prepared:
        """The examples last until `stack` closes. After a kill, they serve the next run."""
        plan, task = self._plan, ExampleTask(self._inputs, self._plan.perturbation)
        self._material = material = task.prepare()
        corpus, system = material.corpus, material.system
        if system.directory not in system.model_file.parents or not system.has_own_scores:
            raise KjuicerError(f"{system.directory} has no final.mdl with a network")
        speakers = named_speakers(plan.fit, list(corpus.speakers))
        self._check_words(material)
        language = self._inputs.system(lm=plan.tune.lm).open_language()
        language.check()
        count, total = len(corpus.split(plan.jobs.nj)), len(corpus.utterances)
        jobs = run_jobs(
            task, count, self.logs / "examples", plan.jobs, total=total, shared=material
        )
        finished = stack.enter_context(jobs)
        seconds = self._usable_seconds(finished)
        seed = plan.perturbation.seed
        judged, held = held_out_utterances(seconds, corpus.speaker_of, speakers, seed)
        self._judge = Judge(language, corpus, judged, self.unit == "character")
        learned = set(seconds) - held
        hours = sum(seconds[utterance] for utterance in learned) / 3600
        logger.info("Learning from %.1f minutes; %d utterances judge it", 60 * hours, len(judged))
        if 60 * hours < _FEW_MINUTES:
            logger.warning(
                "That is little speech: expect a small gain, and error rates that are mostly chance"
            )
        shards = [job.dir / "examples" for job in finished]
        phones, scratch = _merged(finished, "phones"), self.logs.parent
        self._write_denominator([own for name in seconds for own in phones[name]], scratch)
        return _Prepared(
            system.model_file, system.subsampling, shards, learned, judged, hours, scratch
        )

    def _check_words(self, material: Material) -> None:
        corpus = material.corpus
        counts = Counter(word for words in corpus.text.values() for word in words)
        if not counts:
            raise KjuicerError(f"{corpus.path} has no transcripts: a.txt beside a.wav, or text")
        aligner = material.aligner
        self._unknown = {w: n for w, n in counts.most_common() if aligner.word_ids(w) is None}
        some = " ".join(list(self._unknown)[:_NAMES_SHOWN])
        if len(self._unknown) == len(counts):
            raise KjuicerError(
                f"the model has no word of {corpus.path} ({some}); is it of its language?"
            )
        if self._unknown:
            message = "The model lacks %d words (%d times in all), whose audio is left out: %s"
            logger.warning(message, len(self._unknown), sum(self._unknown.values()), some)
        self.unit = self._plan.tune.error_unit
        if self.unit == "auto":
            self.unit = "character" if is_syllabic("".join(counts)) else "word"

    def _usable_seconds(self, finished: list[Finished]) -> dict[str, float]:
        gaps = _merged(finished, "gaps")
        self._failures = _merged(finished, "failures") | misfits(gaps, OF_CHAIN_MODELS)
        for utterance in sorted(self._failures)[:_NAMES_SHOWN]:
            logger.warning("%s: %s", utterance, self._failures[utterance])
        if self._failures:
            logger.warning(
                "%d utterances are left out; see finetune/failed.txt", len(self._failures)
            )
        seconds = _merged(finished, "seconds")
        return {name: value for name, value in seconds.items() if name not in self._failures}

    def _write_denominator(self, sentences: list[list[int]], folder: Path) -> None:
        count = max(round(_LEXICON_SHARE * sum(map(len, sentences))), _FEWEST_LEXICON_PHONES)
        units, seed = self._material.system.units, self._plan.perturbation.seed
        sentences = [*sentences, *lexicon_sentences(units, count, seed)]
        extra_states = SystemOptions.num_extra_lm_states
        write_fst(
            folder / "den.fst", denominator_fst(sentences, self._material.expander, extra_states)
        )

    def errors(self, model_file: Path) -> ErrorCounts:
        counts = self._judge.errors(self._inputs.system(model=str(model_file)))
        logger.info("Held out: %s", spelled(counts, self.unit))
        return counts

    def publish(self, prepared: _Prepared, result: Tuned, target: Path) -> None:
        source = self._inputs.model
        with new_folder(target) as draft:
            _copy_model(source, draft, target.resolve())
            copy_file(
                prepared.scratch / "final.mdl", draft / prepared.model_file.relative_to(source)
            )
            notes = draft / "finetune"
            notes.mkdir()
            for path in self.logs.glob("objectives.*"):
                copy_file(path, notes / path.name)
            write_text(notes / "errors.txt", report(result))
            for name, table in (("failed.txt", self._failures), ("oov_words.txt", self._unknown)):
                write_text(
                    notes / name, "".join(f"{key} {value}\n" for key, value in table.items())
                )


def _merged(finished: list[Finished], key: str) -> dict[str, Any]:
    return {name: value for job in finished for name, value in job.value[key].items()}


def _copy_model(source: Path, draft: Path, target: Path) -> None:
    """An online folder's conf files name its own files by absolute paths, which move along."""
    for folder, subfolders, names in os.walk(source, followlinks=True):
        subfolders[:] = [name for name in subfolders if not _NOT_COPIED.fullmatch(name)]
        place = draft / Path(folder).relative_to(source)
        place.mkdir(exist_ok=True)
        for path in (Path(folder, name) for name in names if not _NOT_COPIED.fullmatch(name)):
            if path.is_file():
                copy_file(path, place / path.name)
    for conf in draft.glob("conf/*.conf"):
        text = conf.read_bytes()
        for old in {source, source.absolute(), source.resolve()}:
            text = text.replace(b"=%s/" % bytes(old), b"=%s/" % bytes(target))
        conf.write_bytes(text)


def spelled(counts: ErrorCounts, unit: str) -> str:
    return str(counts).replace("%WER", "%CER") if unit == "character" else str(counts)


def report(result: Tuned) -> str:
    before, after = (spelled(counts, result.unit) for counts in (result.before, result.after))
    return f"Before: {before}\nAfter:  {after}\n"
