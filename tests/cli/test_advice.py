import re
from pathlib import Path

import pytest

from kjuicer.cli.commands import KINDS, commands
from kjuicer.lm.arpa import read_arpa


def test_no_name_runs_into_its_description(cli):
    rows = re.findall(r"^  (\S+)( +)\S", cli("--help", "all").out, re.MULTILINE)
    assert [name for name, _ in rows] == [name for kind in KINDS for name in commands(kind)]
    assert len({len(name + gap) for name, gap in rows}) == 1


@pytest.mark.parametrize("table", ["utt2spk", "wav.scp", None])
def test_utterance_ids_never_become_words_in_silence(cli, tmp_path, monkeypatch, table):
    monkeypatch.chdir(tmp_path)
    Path("text").write_text("ann-1 GO LEFT\nann-2 GO\n")
    Path("sentences").write_text("1 GO\nGO LEFT\n")
    if table:
        Path(table).write_text("ann-1 x\nann-2 x\n")
    said = cli("train-lm", "text", "lm.arpa").err
    assert ("seem to start with utterance ids, such as ann-1" in said) == (table is None)
    assert ("ann-1" in read_arpa("lm.arpa").spellings) == (table is None)
    assert "ids" not in cli("train-lm", "sentences", "lm.arpa").err
    assert "1" in read_arpa("lm.arpa").spellings
