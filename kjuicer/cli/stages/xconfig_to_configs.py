"""Check an xconfig file and leave it for train.py, in the place of xconfig_to_configs.py.

Writes xconfig and vars. Kaldi's final.config is not needed, and is not written.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class XconfigOptions(Options):
    xconfig_file: str = option("", "The network.")
    config_dir: str = option("", "Where to write.")


ARGUMENTS = ""
OPTIONS = (XconfigOptions(),)


def run(call: Call) -> None:
    from kjuicer.steps.chain_stages import write_configs

    options = call[XconfigOptions]
    if not (options.xconfig_file and options.config_dir):
        raise KjuicerError("give --xconfig-file and --config-dir")
    write_configs(Path(options.xconfig_file), Path(options.config_dir))
