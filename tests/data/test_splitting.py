"""The expected sizes are what Kaldi's utils/split_scp.pl gave for the same tables."""

from pathlib import Path

import pytest

from kjuicer.data.corpus import Corpus
from kjuicer.data.splitting import split_evenly, split_speakers


def speakers(sizes):
    return {f"s{n:02}-{i:02}": f"s{n:02}" for n, size in enumerate(sizes) for i in range(size)}


@pytest.mark.parametrize(
    ("sizes", "jobs"),
    [
        ([3, 2, 5, 2, 1, 5, 2, 5, 1, 1], [5, 5, 3, 7, 5, 2]),
        ([1, 1, 20, 1, 40, 9, 3, 9, 1], [23, 40, 12, 10]),
        ([20, 2, 5, 1, 40, 3, 1, 5, 2, 1, 5, 20], [20, 8, 40, 9, 8, 20]),
        ([9, 2, 1, 3, 9, 1, 2, 3, 1, 3, 1, 1], [12, 12, 6, 4, 2]),
        ([1, 3, 2, 2, 40, 1, 40, 9, 5, 2, 1, 3], [4, 4, 41, 40, 9, 11]),
        ([40, 5, 5, 9, 2, 1, 1, 5, 2, 20, 2], [40, 28, 24]),
        ([9, 3, 3, 2, 5, 9, 20, 1], [15, 16, 21]),
        ([1, 20, 5, 40, 1, 1, 20, 20, 2, 1, 2, 2, 1], [26, 40, 22, 20, 5, 3]),
    ],
)
def test_speakers_are_shared_as_in_kaldi(sizes, jobs):
    found = split_speakers(speakers(sizes), len(jobs))
    assert [len(job) for job in found] == jobs
    assert [key for job in found for key in job] == list(speakers(sizes))


def test_utterances_are_shared_as_in_kaldi():
    assert ["".join(job) for job in split_evenly("abcdefgh", 3)] == ["abc", "def", "gh"]
    assert split_evenly("ab", 3) == [["a"], ["b"]]


def test_utterances_without_features_count_unless_a_job_would_be_empty(tmp_path):
    table = speakers([6, 1, 1, 1])
    Path(tmp_path, "utt2spk").write_text("".join(f"{key} {x}\n" for key, x in table.items()))
    for featured, jobs in [("0123", ["0", "123"]), ("123", ["12", "3"])]:
        Path(tmp_path, "feats.scp").write_text("".join(f"s0{n}-00 ark:1\n" for n in featured))
        assert ["".join(key[2] for key in job) for job in Corpus(tmp_path).split(2)] == jobs
