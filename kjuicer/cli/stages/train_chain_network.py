"""Train a chain model's network on stored features, as nnet3/chain/train.py does.

The network is DIR/configs/xconfig. An epoch is one pass over the data, where Kaldi's is three.
"""

from kjuicer.cli.command_line import Call
from kjuicer.jobs.runner import JobOptions
from kjuicer.train.chain.options import FitOptions, LossOptions, StageOptions

ARGUMENTS = ""
OPTIONS = (StageOptions(), FitOptions(), LossOptions(), JobOptions())


def run(call: Call) -> None:
    from kjuicer.steps.chain_stages import train_network

    train_network(call[StageOptions], call[FitOptions], call[LossOptions], call[JobOptions])
