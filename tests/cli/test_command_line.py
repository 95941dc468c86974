import ast
import subprocess
import sys
from pathlib import Path

import pytest

import kjuicer
from kjuicer import KjuicerError, SearchOptions
from kjuicer.cli.command_line import parse


def test_both_styles_and_config_files(tmp_path):
    (tmp_path / "conf").write_text("# Wide.\nbeam=30\n--lattice_beam=9 # Deep.\nfirst_beam=10\n")
    words = [
        "--beam",
        "20",
        "--config",
        str(tmp_path / "conf"),
        "--allow-partial",
        "in",
        "--acwt=1",
    ]
    call = parse(words, "IN [OUT]", [SearchOptions()])
    assert call.arguments == ["in", ""]
    expected = SearchOptions(beam=20, lattice_beam=9, allow_partial=True, acoustic_scale=1)
    assert call[SearchOptions] == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--beam=wide", "in"], "--beam must be a number, not 'wide'"),
        (["--beam=nan", "in"], "--beam must be a number"),
        (["--max-active=0", "in"], "--max-active must be at least 1"),
        (["in", "--beam"], "--beam needs a value"),
        (["in", "out"], "expected the arguments IN, but got 2"),
    ],
)
def test_mistakes(words, message):
    with pytest.raises(KjuicerError, match=message):
        parse(words, "IN", [SearchOptions()])


def test_the_help_leads_with_a_few_commands(cli):
    few, every = cli("--help").out, cli("--help", "all").out
    assert "transcribe" in few and "lattice-best-path" not in few and "--help all" in few
    assert "transcribe" in every and "lattice-best-path" in every


def test_help_and_ready_made_scores_need_neither_torch_nor_lhotse(tiny):
    code = """
import sys
from kjuicer.cli.commands import KINDS, commands
from kjuicer.cli.main import main
assert main(["--help"]) == 0
assert all(main([name, "--help"]) == 0 for kind in KINDS for name in commands(kind))
system = ["exp/tri1/final.mdl", "exp/tri1/graph/HCLG.fst"]
assert main(["latgen-faster-mapped", *system, "ark:exp/tri1/loglikes.ark", "ark:lat"]) == 0
assert not {"torch", "lhotse"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Wider is slower and more accurate" in done.stdout


def test_programs_under_their_bare_names(tmp_path, cli):
    cli("link-programs", tmp_path / "a bin")
    (tmp_path / "text").write_text("a ONE\n")
    (tmp_path / "numpy.py").write_text("raise SystemExit(9)")
    command = [tmp_path / "a bin/compute-wer", "ark:text", "ark:text"]
    assert subprocess.check_output(command, cwd=tmp_path).startswith(b"%WER 0.00")


def test_the_stub_lists_the_public_names():
    stub = ast.parse(Path(kjuicer.__file__).with_suffix(".pyi").read_text())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    assert sorted(alias.name for node in imports for alias in node.names) == kjuicer.__all__
    assert all(getattr(kjuicer, name).__doc__ for name in kjuicer.__all__)
