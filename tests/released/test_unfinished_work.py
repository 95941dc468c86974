"""Work that a release left unfinished resumes, and gives the result of an undisturbed run."""

import gzip
import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from kjuicer import read_lattices
from kjuicer.data.corpus import Corpus
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table
from kjuicer.jobs.migration import old_shares
from kjuicer.jobs.task import essentials
from kjuicer.options import option
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.passes.migration import old_run_digest
from tests.released.conftest import RECIPES, of_releases

of_first_release = of_releases(RECIPES[:1])  # It shared utterances among jobs by another rule.
THREE_JOBS = [["ann", "bob"], ["cy"], ["di"]]  # As utils/split_data.sh shares the speakers.


def speakers(keys):
    return sorted({key.split("-")[0] for key in keys})


def lattices(folder):
    return [
        {key: lattice.best_path().words for key, lattice in read_lattices(file)}
        for file in sorted(Path(folder).glob("lat.*.gz"))
    ]


@of_first_release
def test_the_recipe_has_jobs_that_were_shared_otherwise(stored):
    corpus = Corpus("data")
    assert [speakers(share) for share in corpus.split(3)] == THREE_JOBS
    files = sorted(Path("ali/.work").glob("*/ali.*.gz"))
    assert [[key for key, _ in read_table(f, INTEGERS)] for f in files] == old_shares(corpus, 3)
    assert old_shares(corpus, 3) != corpus.split(3) and old_shares(corpus, 2) == corpus.split(2)


@pytest.mark.parametrize("folder", ["mono/two_jobs", "mono/three_jobs", "mono/rescored", "spots"])
def test_jobs_that_make_lattices(tiny_recipe, stored, cli, folder):
    said = cli(*stored(folder)).err
    kept = 3 if (tiny_recipe, folder) == ("0.2.0", "mono/three_jobs") else 1
    assert f"Keeping {kept} finished jobs" in said
    is_shared_otherwise = (tiny_recipe, folder) == ("0.1.0", "mono/three_jobs")
    assert ("Doing 2 jobs again" in said) == is_shared_otherwise
    cli(*stored(folder)[:-1], "mono/fresh")
    assert lattices(folder) == lattices("mono/fresh")
    assert sum(map(len, lattices(folder))) == 12


def test_jobs_that_make_features(stored, cli):
    assert "Keeping 1 finished jobs" in cli(*stored("audio")).err
    ours, whole = Corpus("features"), Corpus("data")
    assert ours.utterances == whole.utterances
    for name in ours.utterances:  # They are stored in a byte each.
        assert ours.features(name) == pytest.approx(whole.features(name), abs=1)


@pytest.mark.parametrize(
    "folder", ["mono_two", "mono_three", "sat", "bmm_three", "groups", "phones", "ali"]
)
def test_training(stored, cli, folder):
    assert "Resuming after step" in cli(*stored(folder)).err
    cli(*stored(folder)[:-1], "fresh")
    inside = "phone" if folder == "groups" else ""
    for pattern in ("ali.*.gz", "fsts.*.gz"):
        resumed, fresh = (
            [gzip.decompress(file.read_bytes()) for file in sorted(Path(d, inside).glob(pattern))]
            for d in (folder, "fresh")
        )
        assert resumed == fresh
    if folder != "mono_two":
        tables = (read_table(Path(folder, inside, f"ali.{job}.gz"), INTEGERS) for job in (1, 2, 3))
        assert [speakers(dict(table)) for table in tables] == THREE_JOBS
    if folder not in ("ali", "groups"):
        resumed, fresh = (
            np.loadtxt(f"{d}/log/likelihoods.txt", usecols=1) for d in (folder, "fresh")
        )
        assert resumed == pytest.approx(fresh, abs=2e-3)


@pytest.mark.parametrize("folder", ["mono/two_jobs", "ali"])
@pytest.mark.parametrize("change", ["option", "input"])
def test_other_work_is_not_taken_up(stored, cli, folder, change):
    if change == "input":
        shutil.copy("data/text", "data/text.orig")
    said = cli(*stored(folder), *(["--beam=17"] if change == "option" else [])).err
    assert "Keeping" not in said and "Resuming" not in said


@of_first_release
def test_no_single_job_joins_an_old_split(stored, cli):
    (task,) = Path("mono/two_jobs").rglob("task.json")
    assert json.loads(task.read_text())["version"] == 1
    assert "run the step again" in cli("run-job", task, 2, status=1).err


def test_a_new_option_counts_only_when_it_is_used():
    @dataclass(frozen=True, kw_only=True)
    class Wider(AlignOptions):
        new: int = option(1, "")

    Wider.__name__ = "AlignOptions"
    old, new = AlignOptions(beam=3.0), Wider(beam=3.0)
    for identity in (essentials, lambda options: old_run_digest([], [options], 1)):
        assert identity(old) == identity(new) != identity(replace(new, new=2))
