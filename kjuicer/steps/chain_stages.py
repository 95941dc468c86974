"""The tree and the network of a chain model, as Kaldi's recipes make them in separate stages."""

import shutil
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from kjuicer.acoustic.ivector.options import ID_FILE, extractor_id
from kjuicer.acoustic.model_dir import read_subsampling
from kjuicer.acoustic.nnet3.trainable import TrainableNnet3
from kjuicer.acoustic.nnet3.xconfig.reading import read_xconfig
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, located
from kjuicer.fst.files import write_fst
from kjuicer.graph.lang import Lang
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.matrix import write_array
from kjuicer.io.outputs import refuse_other_kinds
from kjuicer.io.tokens import writing
from kjuicer.jobs.runner import JobOptions, run_jobs
from kjuicer.log import logger
from kjuicer.train.chain import preparation
from kjuicer.train.chain.denominator import denominator_fst
from kjuicer.train.chain.examples import read_shard
from kjuicer.train.chain.fitting import fit_new_network
from kjuicer.train.chain.hmms import TRANSITIONS, chain_topology
from kjuicer.train.chain.options import FitOptions, LossOptions, StageOptions
from kjuicer.train.chain.sizes import LEARNING_RATE
from kjuicer.train.chain.stored_examples import StoredExampleTask
from kjuicer.train.chain.team import joined_team
from kjuicer.train.passes import align_steps
from kjuicer.train.passes.checks import check_features_fit, check_source
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace

_KALDIS_EPOCHS = 10.0  # The default of train.py.
_CMVN_FILES = ("cmvn_opts", "online_cmvn", "global_cmvn.stats")


def build_chain_tree(
    data: Path,
    lang: Path,
    source: Path,
    directory: Path,
    leaves: int,
    context: str,
    subsampling: int,
    jobs: JobOptions,
) -> None:
    space = Workspace(Corpus(data, source), Lang(lang))
    topology = space.lang.topology
    if set(topology.entries) != set(chain_topology([]).entries):
        raise KjuicerError(f"{lang / 'topo'} is not the topology that chain/gen_topo.py writes")
    check_source(space, source, directory, ["final.mdl", "tree"])
    refuse_other_kinds(directory, "alignments", "a trained model")
    check_features_fit(space, source)
    run = Run(space, directory, jobs, [source], [leaves, context, subsampling], source)
    run.step(align_steps.import_system, source)
    run.step(preparation.make_tree, leaves, 0, context, subsampling)
    copy_file(run.files["chain"] / "tree", directory / "tree")
    copy_file(lang / "phones.txt", directory / "phones.txt")
    write_text(directory / "frame_subsampling_factor", f"{subsampling}\n")
    copy_file(run.files["chain"] / TRANSITIONS, directory / "final.mdl")
    run.finish()


def write_configs(xconfig: Path, directory: Path) -> None:
    nnet = read_xconfig(xconfig).nnet
    with located(xconfig):
        left, right = TrainableNnet3(nnet, xent=True).context
    directory.mkdir(parents=True, exist_ok=True)
    copy_file(xconfig, directory / "xconfig")
    write_text(directory / "vars", f"model_left_context={left}\nmodel_right_context={right}\n")


def train_network(
    stage: StageOptions, fit: FitOptions, loss: LossOptions, jobs: JobOptions
) -> None:
    """Under torchrun, every process calls this."""
    if not (stage.dir and stage.feat_dir and stage.tree_dir and stage.lat_dir):
        raise KjuicerError("give --dir, --feat-dir, --tree-dir and --lat-dir")
    directory, subsampling = Path(stage.dir), read_subsampling(stage.tree_dir)
    if stage.frame_subsampling_factor != subsampling:
        raise KjuicerError(f"{stage.tree_dir} is for --frame-subsampling-factor {subsampling}")
    new, work = (
        read_xconfig(directory / "configs" / "xconfig", seed=stage.seed),
        directory / ".work",
    )
    uses_gpu = stage.use_gpu not in ("false", "no") and torch.cuda.is_available()
    fit = replace(
        fit,
        num_epochs=fit.num_epochs or _KALDIS_EPOCHS,
        learning_rate=fit.learning_rate or LEARNING_RATE,
        device="cuda" if uses_gpu and fit.device == "cpu" else fit.device,
    )
    with joined_team(fit.device, fit.num_threads) as team, ExitStack() as stack:
        shards = team.from_leader(lambda: _prepare(stage, work, jobs, stack))
        examples = [example for shard in shards for example in read_shard(shard)]
        checkpoint = work / f"{shards[0].parent.parent.name}.npz"  # After the examples' digest.
        network = fit_new_network(
            new,
            subsampling,
            work,
            examples,
            fit,
            loss,
            team,
            stage.seed,
            checkpoint,
            directory / "log",
        )
        if team.leads:
            _publish(stage, work, network)
    if team.leads:
        shutil.rmtree(work)


def _prepare(stage: StageOptions, work: Path, jobs: JobOptions, stack: ExitStack) -> list[Path]:
    """Fill `work` with all but the network. Returns the shards, which last until `stack` closes."""
    data, tree_dir = Path(stage.feat_dir), Path(stage.tree_dir)
    work.mkdir(exist_ok=True)
    _write_cmvn(stage, Corpus(data), work)
    task = StoredExampleTask(
        data,
        Path(stage.online_ivector_dir) if stage.online_ivector_dir else None,
        Path(stage.lat_dir),
        tree_dir,
        work,
        f"{stage.cmvn_opts} {stage.egs.online_cmvn}",
    )
    shared, count = task.prepare(), min(len(task.tables()), jobs.nj)
    logs, total = work.parent / "log" / "examples", len(shared.corpus.utterances)
    finished = stack.enter_context(run_jobs(task, count, logs, jobs, total=total, shared=shared))
    sentences = [phones for job in finished for phones in job.value["phones"]]
    if not sentences:
        raise KjuicerError(f"no lattice of {stage.lat_dir} fits {data}; see {logs}.1.log")
    if len(sentences) < total:
        logger.warning("%d utterances are left out; see %s.*.log", total - len(sentences), logs)
    extra_states = stage.lm.num_extra_lm_states
    write_fst(work / "den.fst", denominator_fst(sentences, shared.expander, extra_states))
    with writing(work / TRANSITIONS) as writer:
        shared.expander.transitions.write(writer)
    return [job.dir / "examples" for job in finished]


def _write_cmvn(stage: StageOptions, corpus: Corpus, folder: Path) -> None:
    for name in _CMVN_FILES:
        (folder / name).unlink(missing_ok=True)
    write_text(folder / "cmvn_opts", f"{stage.cmvn_opts}\n")
    if stage.egs.online_cmvn:
        write_text(folder / "online_cmvn", "")
        with writing(folder / "global_cmvn.stats") as writer:
            write_array(writer, np.sum([corpus.cmvn(name) for name in corpus.speakers], axis=0))


def _publish(stage: StageOptions, work: Path, network: TrainableNnet3) -> None:
    directory, tree_dir = work.parent, Path(stage.tree_dir)
    copies = [work / name for name in (*_CMVN_FILES, "den.fst", TRANSITIONS)]
    copies += [tree_dir / name for name in ("tree", "phones.txt", "frame_subsampling_factor")]
    for name in ("final.mdl", ID_FILE, *(path.name for path in copies)):
        (directory / name).unlink(missing_ok=True)
    for path in filter(Path.exists, copies):
        copy_file(path, directory / path.name)
    if stage.online_ivector_dir and (identity := extractor_id(Path(stage.online_ivector_dir))):
        write_text(directory / ID_FILE, f"{identity}\n")
    network.save(directory / "final.mdl")
