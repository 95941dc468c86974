"""The same as fstcompose."""

from kjuicer.cli.fsts import compose_files

ARGUMENTS = "LEFT RIGHT [OUT]"
OPTIONS = ()

run = compose_files
