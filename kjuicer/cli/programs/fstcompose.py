"""Compose two FSTs. Their arcs need not be sorted."""

from kjuicer.cli.fsts import compose_files

ARGUMENTS = "LEFT RIGHT [OUT]"
OPTIONS = ()

run = compose_files
