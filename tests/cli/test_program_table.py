from kjuicer.cli.commands import commands
from tests.conftest import ROOT


def test_the_manual_lists_every_program():
    page = (ROOT / "docs/programs.md").read_text()
    assert [name for name in commands("programs") if f"`{name}`" not in page] == []
