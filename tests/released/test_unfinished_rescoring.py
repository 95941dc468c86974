"""rescore-factored gives the results of 0.1.0, and resumes the jobs that it left.

That release's recipe.tar.gz lacks these, so 0.1.0/rescoring.tar.gz adds them. It ran COMMAND
in its recipe twice: into mono/by_group_done, and into mono/by_group until its first job had ended.
"""

import json
import tarfile
from pathlib import Path

import pytest

from kjuicer import read_lattices

RELEASE = Path(__file__).parent / "0.1.0"
COMMAND = (
    "rescore-factored --skip-scoring --alpha 0.3,1 --attributes likelihood "
    "factored graph data mono/decode"
)

pytestmark = pytest.mark.parametrize("tiny_recipe", [RELEASE / "recipe.tar.gz"], indirect=True)


@pytest.fixture
def rescore(stored, cli, tmp_path):
    with tarfile.open(RELEASE / "rescoring.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    (task,) = Path("mono/by_group").rglob("task.json")
    assert json.loads(task.read_text())["version"] == 1
    return lambda *words: cli(*COMMAND.split(), *words).err


def costs(folder):
    return {
        (file.parent.name, file.name, key, *hypothesis.words): hypothesis.cost()
        for file in Path(folder).glob("*/lat.*.gz")
        for key, lattice in read_lattices(file)
        for hypothesis in lattice.nbest(10)
    }


@pytest.mark.parametrize("folder", ["mono/by_group", "mono/fresh"])
def test_the_results_are_those_of_the_release(rescore, folder):
    said, wanted = rescore(folder), costs("mono/by_group_done")
    assert ("Keeping 1 finished jobs" in said) == (folder == "mono/by_group")
    assert "Rescored 12 lattices, failed for 0; 0 of 147 phones" in said
    assert len(wanted) >= 24 and costs(folder) == pytest.approx(wanted, abs=0.01)
    chosen = Path("mono/by_group_done/spk2attributes").read_text()
    assert Path(folder, "spk2attributes").read_text() == chosen


def test_its_jobs_are_not_kept_for_another_mixture(rescore):
    assert "Keeping" not in rescore("--interpolation", "frame", "mono/by_group")
    assert costs("mono/by_group") != pytest.approx(costs("mono/by_group_done"), abs=0.01)
