"""Training a chain model from audio and a GMM system, as Kaldi's local/chain/run_tdnn.sh does."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from kjuicer.acoustic.kinds import GMM, model_kind
from kjuicer.acoustic.nnet3.trainable import TrainableNnet3
from kjuicer.acoustic.nnet3.xconfig.reading import NewNetwork, read_xconfig
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import read_extractor
from kjuicer.features.mel import Mfcc
from kjuicer.graph.lang import Lang
from kjuicer.hmm.tree import Tree
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.outputs import refuse_other_kinds
from kjuicer.io.table import read_table
from kjuicer.jobs.runner import JobOptions
from kjuicer.lattice.decode_dir import numbered_files
from kjuicer.log import logger
from kjuicer.search.forced_options import AlignOptions
from kjuicer.steps.align import align
from kjuicer.train.chain import preparation
from kjuicer.train.chain.examples import read_examples
from kjuicer.train.chain.fitting import fit_new_network, named_speakers
from kjuicer.train.chain.hmms import SUBSAMPLING, TRANSITIONS
from kjuicer.train.chain.online_folder import check_online_features, write_online_files
from kjuicer.train.chain.options import (
    FitOptions,
    LossOptions,
    NetworkOptions,
    PerturbationOptions,
    SystemOptions,
)
from kjuicer.train.chain.sizes import LEARNING_RATE, default_xconfig, epochs_for, sizes_for
from kjuicer.train.chain.team import joined_team
from kjuicer.train.ivector.folder import online_config
from kjuicer.train.options import AlignStepOptions, FmllrOptions
from kjuicer.train.passes import align_steps, mmi_steps
from kjuicer.train.passes.checks import check_features_fit, check_source, check_transcripts
from kjuicer.train.passes.publish import write_lists
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace

_FEW_HOURS = 1.0
_MOSTLY = 0.9  # Alignments of this share of the data are taken as they are.


@dataclass(frozen=True)
class ChainPlan:
    system: SystemOptions = field(default_factory=SystemOptions)
    perturbation: PerturbationOptions = field(default_factory=PerturbationOptions)
    network: NetworkOptions = field(default_factory=NetworkOptions)
    fit: FitOptions = field(default_factory=FitOptions)
    loss: LossOptions = field(default_factory=LossOptions)
    jobs: JobOptions = field(default_factory=JobOptions)


def train_chain(
    plan: ChainPlan, data: Path, lang: Path, source: Path, directory: Path, cache_mb: int
) -> None:
    """Write an online folder. Under torchrun, every process calls this."""
    with joined_team(plan.fit.device, plan.fit.num_threads) as team:
        work = _Work(plan, Workspace(Corpus(data, source), Lang(lang), cache_mb), source, directory)
        prepared = team.from_leader(work.prepare)
        network = None
        if plan.fit.num_epochs != 0:
            chain, examples = Path(prepared["chain"]), Path(prepared["examples"])
            options = replace(
                plan.fit,
                num_epochs=plan.fit.num_epochs or epochs_for(prepared["hours"]),
                learning_rate=plan.fit.learning_rate or LEARNING_RATE,
            )
            network = fit_new_network(
                _new_network(chain, plan.perturbation.seed),
                SUBSAMPLING,
                chain,
                read_examples(examples),
                options,
                plan.loss,
                team,
                plan.perturbation.seed,
                examples / "checkpoint.npz",
                directory / "log",
            )
        if team.leads:
            work.publish(network)


def _new_network(chain: Path, seed: int) -> NewNetwork:
    dims = dict.fromkeys(("output", "output-xent"), Tree.load(chain / "tree").num_pdfs)
    return read_xconfig(chain / "network.xconfig", dims, seed)


class _Work:
    """The leader's part: all but the network."""

    def __init__(self, plan: ChainPlan, space: Workspace, source: Path, directory: Path) -> None:
        self._plan, self._space, self._source, self._directory = plan, space, source, directory

    def prepare(self) -> dict:
        """Returns the folders "chain" and "examples", and the "hours" of speech."""
        plan, system, source = self._plan, self._checked_system(), self._source
        inputs = [source, *([Path(system.feature_config)] if system.feature_config else [])]
        options = [system, plan.perturbation]
        self._run = run = Run(self._space, self._directory, plan.jobs, inputs, options, source)
        run.step(_take_alignments, source, plan.jobs)
        if (source / "lat.1.gz").exists():
            run.step(mmi_steps.import_lattices, source)
        hours = run.step(preparation.drop_misfits)
        if hours < _FEW_HOURS:
            logger.warning(
                "There are only %.0f minutes of speech, which is little for a new network; "
                "kjuicer finetune makes more of so little",
                60 * hours,
            )
        sizes = sizes_for(hours)
        run.step(preparation.make_tree, system.num_leaves or sizes.leaves, plan.perturbation.seed)
        run.step(preparation.make_denominator, system.num_extra_lm_states)
        if plan.fit.num_epochs == 0:
            return {}
        dim = sizes.ivector_dim if system.ivector_dim is None else system.ivector_dim
        system = replace(system, ivector_dim=dim, num_gauss=system.num_gauss or sizes.gaussians)
        if dim:
            run.step(preparation.make_extractor, self._extractor, system, plan.perturbation)
        run.step(preparation.make_examples, self._extractor, plan.perturbation)
        xconfig = run.files["chain"] / "network.xconfig"
        if plan.network.xconfig:
            copy_file(plan.network.xconfig, xconfig)
        else:
            is_mfcc = self._extractor.kind == "mfcc"
            write_text(xconfig, default_xconfig(sizes, self._extractor.dim, dim, is_mfcc))
        return {"chain": str(xconfig.parent), "examples": str(run.files.examples), "hours": hours}

    def _checked_system(self) -> SystemOptions:
        """Refuse what does not fit, before any long work."""
        plan, space, source = self._plan, self._space, self._source
        check_source(space, source, self._directory, ["final.mdl", "tree"])
        if model_kind(source / "final.mdl") != GMM:
            raise KjuicerError(f"{source} has no GMMs; to go on from a network, use finetune")
        refuse_other_kinds(self._directory, "alignments")
        old = self._directory / "final.mdl"
        if plan.fit.num_epochs == 0 and old.exists() and model_kind(old) is not None:
            refuse_other_kinds(self._directory, "a model")
        check_features_fit(space, source)
        named_speakers(plan.fit, list(space.corpus.speakers))
        self._unknown_words = check_transcripts(space)
        self._extractor = _network_features(space.corpus, plan.system.feature_config)
        if not plan.network.xconfig:
            return plan.system
        nnet = read_xconfig(plan.network.xconfig).nnet
        with located(plan.network.xconfig):
            network = TrainableNnet3(nnet, xent=True)
            if network.dim != self._extractor.dim:
                raise KjuicerError(
                    f"its input has {network.dim} dimensions, but the features have "
                    f"{self._extractor.dim}; change it, or --feature-config"
                )
            if plan.system.ivector_dim not in (None, network.ivector_dim):
                raise KjuicerError("it decides the i-vectors' size; leave out --ivector-dim")
        return replace(plan.system, ivector_dim=network.ivector_dim)

    def publish(self, network: TrainableNnet3 | None) -> None:
        """final.mdl goes first and comes last."""
        run, directory, lang = self._run, self._directory, self._space.lang
        (directory / "final.mdl").unlink(missing_ok=True)
        for name in ("tree", TRANSITIONS, "den.fst", "network.xconfig"):
            if (run.files["chain"] / name).exists():
                copy_file(run.files["chain"] / name, directory / name)
        copy_file(lang.directory / "phones.txt", directory / "phones.txt")
        write_text(directory / "frame_subsampling_factor", f"{SUBSAMPLING}\n")
        write_lists(run, self._unknown_words)
        if network is not None:
            ivectors = online_config(run.files.extractor) if run.files.extractor else None
            write_online_files(directory, self._extractor, ivectors, lang.silence)
            network.save(directory / "final.mdl")
        else:  # The transitions are all that a graph needs.
            copy_file(directory / TRANSITIONS, directory / "final.mdl")
        if self._plan.network.cleanup:
            run.finish()


def _network_features(corpus: Corpus, config: str | None) -> Extractor:
    extractor = read_extractor(Path(config)) if config else _high_resolution(corpus)
    check_online_features(extractor)
    corpus.check_rates(extractor)
    return extractor


def _high_resolution(corpus: Corpus) -> Extractor:
    """40 MFCC, at the rate of the GMMs' features or else of the first audio."""
    known, fault = corpus.extractor, "it lists no audio"
    for utterance in corpus.segments:
        try:
            rate: float = corpus.audio(utterance).rate
        except UtteranceError as error:
            fault = f"{utterance}: {error}"
            continue
        rate = known.sample_frequency if known else rate
        return Mfcc(
            sample_frequency=float(rate),
            allow_downsample=bool(known and known.allow_downsample),
            allow_upsample=bool(known and known.allow_upsample),
            use_energy=False,
            num_mel_bins=40,
            num_ceps=40,
            high_freq=-rate / 40,
        )
    raise KjuicerError(f"a chain model learns from the audio of {corpus.path}, but {fault}")


def _take_alignments(run: Run, folder: Path, source: Path, jobs: JobOptions) -> None:
    """Those of `source` if it has aligned this data, and else new ones."""
    corpus = run.space.corpus
    files = numbered_files(source, "ali.JOB.gz").values()
    aligned = {utterance for file in files for utterance, _ in read_table(file, INTEGERS)}
    if len(aligned.intersection(corpus.utterances)) < _MOSTLY * len(corpus.utterances):
        options = AlignStepOptions(), AlignOptions(), FmllrOptions()
        align(corpus.path, run.space.lang.directory, source, folder / "new", *options, jobs, 0)
        source = folder / "new"
    align_steps.import_system(run, folder, source)
