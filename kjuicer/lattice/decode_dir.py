"""The lattice files of a decode directory."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import write_text
from kjuicer.io.text import read_int
from kjuicer.log import logger


def numbered_files(directory: Path, pattern: str) -> dict[int, Path]:
    """The files named like `pattern`, such as ``lat.JOB.gz``, by job."""
    name = re.compile(re.escape(pattern).replace("JOB", "([0-9]+)"))
    matches = (name.fullmatch(path.name) for path in directory.glob(pattern.replace("JOB", "*")))
    return dict(sorted((int(m[1]), directory / m[0]) for m in matches if m))


def lattice_files(directory: Path) -> list[Path]:
    """The lat.JOB.gz of one finished run."""
    found = numbered_files(directory, "lat.JOB.gz")
    if not found:
        raise KjuicerError(f"{directory}: no lat.1.gz; decode first")
    count = read_int(directory / "num_jobs") if (directory / "num_jobs").exists() else max(found)
    for job in range(1, count + 1):
        if job not in found:
            raise KjuicerError(f"{directory}: lat.{job}.gz of {count} is missing; decode again")
    if len(found) > count:
        logger.warning("%s: ignoring lattice files beyond num_jobs, %d", directory, count)
    return [found[job] for job in range(1, count + 1)]


def remove_scores(directory: Path) -> None:
    for path in directory.glob("wer_[0-9]*"):
        if path.is_file():
            path.unlink()
    shutil.rmtree(directory / "scoring_kaldi", ignore_errors=True)


@contextmanager
def new_lattices(directory: Path, count: int) -> Iterator[Path]:
    """Clear an earlier run's results, and yield a folder for the jobs to write lat.JOB.gz to.

    The files move into `directory` only when all are complete.
    """
    drafts = directory / ".jobs"
    drafts.mkdir(parents=True, exist_ok=True)
    remove_scores(directory)
    for pattern in ("lat.JOB.gz", "trans.JOB"):
        for path in numbered_files(directory, pattern).values():
            path.unlink()
    for job, path in numbered_files(directory / "log", "decode.JOB.log").items():
        if job > count:
            path.unlink()
    write_text(directory / "num_jobs", f"{count}\n")
    yield drafts
    for job in range(count, 0, -1):  # Kaldi's scripts take lat.1.gz as the sign of a result.
        (drafts / f"lat.{job}.gz").replace(directory / f"lat.{job}.gz")
    shutil.rmtree(drafts)
