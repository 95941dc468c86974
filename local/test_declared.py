"""Run the docs' examples with only the packages that pyproject.toml declares.

Usage: .venv/bin/python local/test_declared.py [PYTEST_ARGUMENT...]

Nothing is downloaded. A temporary environment gets links to this one's copies of the dependencies
and of pytest. A page that names an extra, as in "the extra `plot`", gets that too.
"""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
import venv
from collections.abc import Iterable
from importlib.metadata import Distribution, distribution
from pathlib import Path

from packaging.requirements import Requirement

import kjuicer._core

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # pytest needs it there.

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
TEST_TOOLS = ("pytest", "hypothesis")


def installed_with(requirements: Iterable[str]) -> list[Distribution]:
    """What pip would install for these requirements."""
    found: dict[tuple[str, str], Distribution] = {}
    pending = [(text, "") for text in requirements]
    while pending:
        text, wanted_extra = pending.pop()
        requirement = Requirement(text)
        if requirement.marker and not requirement.marker.evaluate({"extra": wanted_extra}):
            continue
        if requirement.name == "kjuicer":
            extras = (PROJECT["optional-dependencies"][name] for name in requirement.extras)
            pending += [(text, "") for texts in extras for text in texts]
            continue
        package = distribution(requirement.name)
        for extra in ("", *requirement.extras):
            if (key := (package.metadata["Name"], extra)) not in found:
                found[key] = package
                pending += [(text, extra) for text in package.requires or []]
    return list(found.values())


def make_environment(folder: Path, extras: Iterable[str]) -> None:
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    requirements = [*PROJECT["dependencies"], *TEST_TOOLS, *(f"kjuicer[{x}]" for x in extras)]
    for package in installed_with(requirements):
        for name in {file.parts[0] for file in package.files or []} - {"..", "__pycache__"}:
            if not (site / name).is_symlink():
                (site / name).symlink_to(str(package.locate_file(name)))
    core = str(Path(kjuicer._core.__file__).parent)
    (site / "kjuicer.pth").write_text(
        f"{ROOT}\nimport kjuicer; kjuicer.__path__.append({core!a})\n"
    )
    command = folder / "bin" / "kjuicer"
    python = shlex.quote(str(folder / "bin" / "python"))
    command.write_text(f'#!/bin/sh\nexec {python} -m kjuicer "$@"\n')
    command.chmod(0o755)


def pages_by_extras() -> dict[frozenset[str], list[str]]:
    pages: dict[frozenset[str], list[str]] = {}
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        text = page.read_text(encoding="utf-8")
        named = (
            set(re.findall(r"\bextra\s+`?(\w+)", text)) & PROJECT["optional-dependencies"].keys()
        )
        if "```python" in text:
            pages.setdefault(frozenset(named - {"dev"}), []).append(page.name)
    return pages


def run_pages(pages: list[str], extras: Iterable[str]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        make_environment(Path(folder), extras)
        chosen = " or ".join(f"test_examples_run[{page}]" for page in pages)
        command = [f"{folder}/bin/python", "-m", "pytest", "-q", "tests/test_docs.py", "-k", chosen]
        path = os.pathsep.join([f"{folder}/bin", os.environ["PATH"]])
        done = subprocess.run([*command, *sys.argv[1:]], cwd=ROOT, env=os.environ | {"PATH": path})
    no_example_to_run = 5  # pytest's status.
    return done.returncode in (0, no_example_to_run)


if __name__ == "__main__":
    results = [run_pages(pages, extras) for extras, pages in pages_by_extras().items()]
    sys.exit(0 if all(results) else 1)
