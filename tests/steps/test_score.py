import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest

from kjuicer import write_lattices
from tests.lattice.examples import lattice_of

SCORE = ("score", "data", "lang", "decode")
DETAILS = Path("decode/scoring_kaldi/wer_details")


def one_word(word):
    return lattice_of([(0, 1, word, 0, 0, [1]), (1, -1, 0, 0, 0, [])])


def lay_out(words, text, lattices):
    for name in SCORE[1:]:
        Path(name).mkdir()
    Path("lang/words.txt").write_text("".join(f"{w} {i}\n" for i, w in enumerate(["-", *words])))
    Path("data/text").write_text("".join(f"{key} {line}\n" for key, line in text.items()))
    write_lattices("ark:decode/lat.1.gz", lattices)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("system", ["tri1", "chain"])
def test_kaldis_lattices_get_kaldis_scores(an4, cli, system):
    expected = an4 / "expected" / system / "decode"
    Path("decode").mkdir()
    shutil.copy(expected / "lat.1.gz", "decode")
    line = cli("score", an4 / "data/test", an4 / "exp" / system / "graph", "decode").out
    assert line.split("]")[0] == (expected / "best_wer").read_text().split("]")[0]
    grid = (expected / "wer_grid").read_text().splitlines()
    assert len(grid) == 33
    for row in grid:
        name, summary = row.split(":")
        assert Path("decode", Path(name).name).read_text().splitlines()[0] == summary

    _, wer, _, errors, *_ = line.split()
    assert (DETAILS / "per_spk").read_text().splitlines()[-2].split()[-2] == errors
    assert len((DETAILS / "per_utt").read_text().splitlines()) == 4 * 130
    ops = [row.split() for row in (DETAILS / "ops").read_text().splitlines()]
    assert sum(int(row[3]) for row in ops if row[0] != "correct") == int(errors)
    low, high = (DETAILS / "wer_bootci").read_text().split("[")[1].strip(" ]\n").split(",")
    assert float(wer) - 4 < float(low) < float(wer) < float(high) < float(wer) + 4


def test_mbr_and_its_beam(cli):
    rivals = [(0, 1, 1, 1, 0, [1]), (0, 1, 2, 1.5, 0, [1]), (0, 1, 2, 1.5, 0, [2])]
    lay_out("AB", {"u": "B"}, {"u": lattice_of([*rivals, (1, -1, 0, 0, 0, [])])})
    assert cli(*SCORE).out.startswith("%WER 100.00")
    assert cli(*SCORE, "--decode-mbr", "true").out.startswith("%WER 0.00")
    assert cli(*SCORE, "--decode-mbr", "true", "--beam", "0.1").out.startswith("%WER 100.00")


def test_an_earlier_run_leaves_nothing_behind(cli):
    lay_out("A", {"u": "A"}, {"u": one_word(1)})
    cli(*SCORE)
    cli(*SCORE, "--stats", "false", "--min-lmwt", "17", "--word-ins-penalty", "-1")
    assert sorted(path.name for path in Path("decode").rglob("*") if path.is_file()) == [
        "17.txt",
        "best_wer",
        "lat.1.gz",
        "test_filt.txt",
        "wer_17_-1",
    ]


def test_the_recipes_filters_apply(cli):
    lay_out("a", {"u": "A"}, {"u": one_word(1)})
    Path("local").mkdir()
    script = Path("local/wer_hyp_filter")
    script.write_text("#!/bin/sh\ntr a A\n")
    script.chmod(0o755)
    assert cli(*SCORE).out.startswith("%WER 0.00")
    script.write_text("#!/bin/sh\ncat >/dev/null\n")
    assert "no hypothesis is left" in cli(*SCORE, status=1).err


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, text):
        self.texts.append(text)


def test_the_report_keeps_names_as_text_and_tells_of_missing_utterances(cli):
    key, speaker, said, heard = "<script>u", '"><img>', "&amp;<i>", "<UNK>"
    lay_out([heard], {key: said, "lost": "A"}, {key: one_word(1)})
    Path("data/utt2spk").write_text(f"{key} {speaker}\n")
    outcome = cli(*SCORE)
    assert "[PARTIAL]" in outcome.out
    assert "not scored: lost" in outcome.err
    page = Page(Path("decode/scoring_kaldi/report.html").read_text(encoding="utf-8"))
    assert {key, speaker, said, heard} <= set(page.texts)
    assert page.tags.isdisjoint({"script", "img", "i", "unk", "link"})
    assert page.links == ["#speaker0"]
    assert any("lack of a hypothesis: 1" in text for text in page.texts)


def test_lattices_of_other_data(cli):
    lay_out("A", {"u": "A"}, {"other": one_word(1)})
    assert "was other data decoded?" in cli(*SCORE, status=1).err
    write_lattices("ark:decode/lat.1.gz", {"u": one_word(7)})
    assert "is it from another graph?" in cli(*SCORE, status=1).err
