import json
import tarfile
from pathlib import Path

import pytest

from local.record_release import movable_paths
from tests.conftest import require

RECIPES = sorted(Path(__file__).parent.glob("*/recipe.tar.gz"))


def of_releases(recipes):
    """A mark for tests that only some releases have the files for."""
    names = [path.parent.name for path in recipes]
    return pytest.mark.parametrize("tiny_recipe", recipes, ids=names, indirect=True)


@pytest.fixture(params=RECIPES, ids=lambda path: path.parent.name)
def tiny_recipe(request, tmp_path, monkeypatch):
    """The working directory is a release's recipe. Returns the release's version."""
    require(Path("/proc/self/cwd").exists(), "the stored paths need Linux")
    with tarfile.open(request.param) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return request.param.parent.name


@pytest.fixture
def stored(tiny_recipe):
    """The same, as its unfinished work knew it. Returns a finder of its commands."""
    made = json.loads(Path("commands.json").read_text())
    commands = [command.split() for command in made["finished"] + made["unfinished"]]

    def command(last_word):
        return next(words for words in commands[::-1] if words[-1] == last_word)

    with movable_paths():
        yield command
