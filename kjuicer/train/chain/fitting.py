"""Training a new network on examples."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from kjuicer.acoustic.nnet3.trainable import TrainableNnet3
from kjuicer.acoustic.nnet3.xconfig.reading import NewNetwork
from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.log import logger
from kjuicer.train.chain.examples import Example
from kjuicer.train.chain.hmms import TRANSITIONS
from kjuicer.train.chain.loss import ChainLoss
from kjuicer.train.chain.options import FitOptions, LossOptions
from kjuicer.train.chain.rounds import Course, Verdict, best_round, run_rounds
from kjuicer.train.chain.team import Team
from kjuicer.train.chain.trainer import Trainer

_UTTERANCES, _HELD_OUT = (10, 200, 1000, 10_000), (1, 20, 25, 200)


def named_speakers(options: FitOptions, known: Sequence[str]) -> set[str]:
    """Those to hold out."""
    speakers = set(options.held_out_speakers.replace(",", " ").split())
    if unknown := sorted(speakers - set(known)):
        raise KjuicerError(f"--held-out-speakers names '{unknown[0]}', who is not in the data")
    if speakers and speakers == set(known):
        raise KjuicerError("--held-out-speakers leaves no one to learn from")
    return speakers


def run_identity(options: FitOptions, *more: object) -> str:
    """All that a run depends on, but for the examples. It may be taken up on another device."""
    return repr([replace(options, num_threads=None, device="", bf16=None), *more])


def _held_out(examples: Sequence[Example], options: FitOptions, seed: int) -> set[str]:
    if speakers := named_speakers(options, [example.speaker for example in examples]):
        return {example.utterance for example in examples if example.speaker in speakers}
    names = sorted({example.utterance for example in examples})
    if len(names) < 2:
        raise KjuicerError("training needs at least two utterances, as one is held out")
    count = round(np.interp(len(names), _UTTERANCES, _HELD_OUT))
    return set(np.random.default_rng(seed).permutation(names)[:count].tolist())


def fit_new_network(
    new: NewNetwork,
    subsampling: int,
    chain_dir: Path,
    examples: Sequence[Example],
    options: FitOptions,
    loss_options: LossOptions,
    team: Team,
    seed: int,
    checkpoint: Path,
    log_dir: Path,
) -> TrainableNnet3:
    """`chain_dir` has the transition model and den.fst. Only the leader's result is the best."""
    transitions = TransitionModel.load(chain_dir / TRANSITIONS)
    nnet = replace(new.nnet, transitions=transitions)
    network = TrainableNnet3(nnet, subsampling, xent=loss_options.xent_regularize > 0)
    first = examples[0]
    ivector_shape = first.ivectors.vectors.shape if first.ivectors and network.ivector_dim else None
    network.graph.check_inputs(first.features.shape, ivector_shape)
    if network.num_pdfs != transitions.num_pdfs:
        raise KjuicerError(
            f"the network has {network.num_pdfs} outputs for the tree's {transitions.num_pdfs} pdfs"
        )
    held = _held_out(examples, options, seed)
    judged = [example for example in examples if example.utterance in held]
    learned = [example for example in examples if example.utterance not in held]
    loss = ChainLoss(chain_dir / "den.fst", **asdict(loss_options))
    trainer = Trainer(network, loss, learned, options, team, seed)
    trainer.calibrate(new.unestimated)
    if team.leads:
        weights = sum(parameter.numel() for parameter in network.parameters())
        logger.info("Training %d weights in %d steps", weights, trainer.num_steps)

    def judge(_first: Verdict | None) -> Verdict:
        objective = trainer.objective(judged)
        return Verdict(objective, -objective)

    layers = [layer.spec.fields for layer in network.components.values()]
    identity = run_identity(options, loss_options, team.size, nnet.config, layers, network)
    history = run_rounds(trainer, Course(checkpoint, identity, log_dir, judge))
    if team.leads:
        if not (best := best_round(history)).step:
            raise KjuicerError(
                "the network never got better on the held-out speech, so no model is written; "
                "give it more --num-epochs, or a lower --learning-rate"
            )
        objective = best.verdict.objective
        logger.info("The model is that of step %d, with %.4f held out", best.step, objective)
    return network
