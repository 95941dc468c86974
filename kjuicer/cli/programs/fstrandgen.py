"""Draw one random path of an FST."""

import random
from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.fsts import map_fst
from kjuicer.fst.paths import random_path
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class RandomOptions(Options):
    seed: int | None = option(None, "By default, another one each time.")
    select: str = option("uniform", "How an arc is chosen.", choices=("uniform",))
    npath: int = option(1, "The number of paths.", choices=(1,))


ARGUMENTS = "[FST] [OUT]"
OPTIONS = (RandomOptions(),)


def run(call: Call) -> None:
    map_fst(call, lambda fst: random_path(fst, random.Random(call[RandomOptions].seed)))
