"""Build a chain model's tree from a GMM's alignments, as nnet3/chain/build_tree.sh does.

DIR/final.mdl has only the transition model, which is all that mkgraph needs.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ChainTreeOptions(Options):
    context_opts: str = option("", "For left biphones, '--context-width=2 --central-position=1'.")
    frame_subsampling_factor: int = option(1, "Frames of features for one of output.", minimum=1)


ARGUMENTS = "LEAVES DATA LANG ALI_DIR DIR"
OPTIONS = (ChainTreeOptions(), JobOptions())


def run(call: Call) -> None:
    from kjuicer.steps.chain_stages import build_chain_tree

    own, (_, data, lang, source, directory) = call[ChainTreeOptions], call.paths
    if not ((leaves := call.arguments[0]).isdecimal() and len(leaves) < 10 and int(leaves) > 0):
        raise KjuicerError(f"LEAVES must be a number above 0, not '{leaves}'")
    shape = int(leaves), own.context_opts, own.frame_subsampling_factor
    build_chain_tree(data, lang, source, directory, *shape, call[JobOptions])
