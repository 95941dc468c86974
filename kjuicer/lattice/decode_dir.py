"""The lattice files of a decode directory, and the record of how they were made.

lattices.json (version 1) says whether their LM costs have exact back-off. It also has the size of
each lattice file, so that it no longer counts once one of Kaldi's scripts has replaced them.
"""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import write_text
from kjuicer.io.outputs import (
    refuse_other_kinds,
    remove_if_empty,
    remove_matching,
)
from kjuicer.io.text import read_int
from kjuicer.log import logger

_PENALTY = r"[-+]?[0-9.]+(e[-+]?[0-9]+)?"
_RECORD, _RECORD_VERSION = "lattices.json", 1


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


def has_exact_backoff(directory: Path) -> bool | None:
    """Whether the lattices have exact back-off, and not the best path through a G.fst.

    None if the directory does not say.
    """
    path = directory / _RECORD
    if not path.exists():
        return None
    try:
        record = json.loads(path.read_bytes())
        if record["version"] > _RECORD_VERSION:
            raise KjuicerError(f"{path} is from a newer kjuicer; upgrade")
        return bool(record["exact_backoff"]) if record["sizes"] == _sizes(directory) else None
    except (ValueError, KeyError, TypeError):
        raise KjuicerError(f"{path} is damaged; delete it, or decode again") from None


def _sizes(directory: Path) -> list[int]:
    return [path.stat().st_size for path in numbered_files(directory, "lat.JOB.gz").values()]


def remove_scores(directory: Path) -> None:
    """Delete what scoring writes. Other files stay, such as those of Kaldi's CER script."""
    remove_matching(directory, f"wer_[0-9]+_{_PENALTY}")
    scoring = directory / "scoring_kaldi"
    remove_matching(scoring, r"best_wer|test_filt\.txt|report\.html")
    remove_matching(scoring / "wer_details", "lmwt|wip|per_utt|per_spk|ops|wer_bootci")
    for folder in list(scoring.glob("penalty_*")):
        remove_matching(folder, r"[0-9]+\.txt")
        remove_if_empty(folder)
    remove_if_empty(scoring / "wer_details")
    remove_if_empty(scoring)


@contextmanager
def new_lattices(directory: Path, count: int, exact_backoff: bool | None = None) -> Iterator[Path]:
    """Clear an earlier run's results, and yield a folder for the jobs to write lat.JOB.gz to.

    The files move into `directory` only when all are complete. `exact_backoff` is what
    `has_exact_backoff` will say of them.
    """
    refuse_other_kinds(directory, "alignments")  # They have trans.JOB and num_jobs too.
    drafts = directory / ".jobs"
    drafts.mkdir(parents=True, exist_ok=True)
    remove_scores(directory)
    remove_matching(directory, "wer_[0-9]{1,3}")  # What local/score.sh made of the old lattices.
    (directory / _RECORD).unlink(missing_ok=True)
    for pattern in ("lat.JOB.gz", "trans.JOB"):
        for path in numbered_files(directory, pattern).values():
            path.unlink()
    for job, path in numbered_files(directory / "log", "decode.JOB.log").items():
        if job > count:
            path.unlink()
    write_text(directory / "num_jobs", f"{count}\n")
    yield drafts
    if exact_backoff is not None:
        record = {"version": _RECORD_VERSION, "exact_backoff": exact_backoff}
        write_text(directory / _RECORD, json.dumps(record | {"sizes": _sizes(drafts)}) + "\n")
    for job in range(count, 0, -1):  # Kaldi's scripts take lat.1.gz as the sign of a result.
        (drafts / f"lat.{job}.gz").replace(directory / f"lat.{job}.gz")
    shutil.rmtree(drafts)
