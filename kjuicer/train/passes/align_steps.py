"""Steps of a `Run` that make graphs, alignments and speakers' transforms."""

from contextlib import ExitStack
from pathlib import Path

from kjuicer.asr.options import DecodeSettings
from kjuicer.errors import KjuicerError, located
from kjuicer.io.atomic import write_text
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import Write, table_writer
from kjuicer.io.text import read_int
from kjuicer.lattice.decode_dir import numbered_files
from kjuicer.log import logger
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.options import FmllrOptions
from kjuicer.train.passes.align_passes import FlatStartPass, GraphPass, NetworkPass, ViterbiPass
from kjuicer.train.passes.base import FmllrPass
from kjuicer.train.passes.run import Run


def alignment_files(directory: Path) -> list[Path]:
    found = numbered_files(directory, "ali.JOB.gz")
    has_count = (directory / "num_jobs").exists()
    count = read_int(directory / "num_jobs") if has_count else max(found, default=1)
    for job in range(1, max(count, 1) + 1):
        if job not in found:
            raise KjuicerError(f"{directory}: no ali.{job}.gz; make alignments with kjuicer align")
    return [path for job, path in found.items() if job <= count]


def import_alignments(run: Run, folder: Path, source: Path) -> None:
    """Deal the alignments of `source`, from any number of jobs, to this run's jobs."""
    run.update(model=source / "final.mdl", alignments=folder)
    transitions, found = run.space.transitions(run.files), 0
    with ExitStack() as stack:
        writer_of: dict[str, Write] = {}
        for number, share in enumerate(run.shares, 1):
            write = stack.enter_context(table_writer(folder / f"ali.{number}.gz", INTEGERS))
            writer_of |= dict.fromkeys(share, write)
        for path in alignment_files(source):
            for utterance, ids in read_table(path, INTEGERS):
                if utterance in writer_of:
                    with located(f"{path}: {utterance}"):
                        writer_of[utterance](utterance, transitions.checked(ids))
                    found += 1
    if not found:
        raise KjuicerError(f"{source} has no alignment of {run.space.corpus.path}; align it first")


def compile_graphs(run: Run, folder: Path) -> None:
    with run.jobs(GraphPass, "compile_graphs") as finished:
        for job in finished:
            job.move("fsts.gz", folder / f"fsts.{job.number}.gz")
    run.update(graphs=folder)


def align_evenly(run: Run, folder: Path, seed: int) -> None:
    with run.jobs(FlatStartPass, "align.0", seed) as finished:
        run.take_alignments(finished, folder)


def realign(run: Run, folder: Path, log: str, options: AlignOptions, first: bool = False) -> str:
    """Returns a summary. The `first` pass of a SAT system is with final.alimdl."""
    model = run.files.alimdl if first and run.files.alimdl else run.files.model
    with run.jobs(ViterbiPass, log, options, model=model) as finished:
        summary = run.take_alignments(finished, folder)
    logger.debug("%s: %s", log, summary)
    return summary


def align_by_network(
    run: Run, folder: Path, options: AlignOptions, settings: DecodeSettings
) -> str:
    with run.jobs(NetworkPass, "align", options, settings) as finished:
        return run.take_alignments(finished, folder)


def adapt(run: Run, folder: Path, log: str, options: FmllrOptions, silence_weight: float) -> None:
    """Estimate each speaker's transform, on top of any that it has."""
    with run.jobs(FmllrPass, log, options, silence_weight) as finished:
        for job in finished:
            job.move("trans", folder / f"trans.{job.number}")
    write_text(folder / "num_jobs", f"{len(finished)}\n")
    run.update(transforms=folder)
