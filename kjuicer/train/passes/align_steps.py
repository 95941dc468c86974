"""Steps of a `Run` that make graphs, alignments and speakers' transforms."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any

from kjuicer.acoustic.kinds import BMM, model_kind
from kjuicer.asr.options import DecodeSettings
from kjuicer.errors import KjuicerError, located
from kjuicer.fst.fst import Fst
from kjuicer.io.atomic import write_text
from kjuicer.io.codecs import INTEGERS, Codec
from kjuicer.io.streams import Source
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
from kjuicer.train.passes.workspace import GRAPH


def alignment_files(directory: Path) -> list[Path]:
    found = numbered_files(directory, "ali.JOB.gz")
    has_count = (directory / "num_jobs").exists()
    count = read_int(directory / "num_jobs") if has_count else max(found, default=1)
    for job in range(1, max(count, 1) + 1):
        if job not in found:
            raise KjuicerError(f"{directory}: no ali.{job}.gz; make alignments with kjuicer align")
    return [path for job, path in found.items() if job <= count]


@contextmanager
def job_writers(run: Run, folder: Path, pattern: str, codec: Codec) -> Iterator[dict[str, Write]]:
    """For each utterance, the writer of its job's table."""
    with ExitStack() as stack:
        writer_of: dict[str, Write] = {}
        for number, share in enumerate(run.shares, 1):
            path = folder / pattern.replace("JOB", str(number))
            writer_of |= dict.fromkeys(share, stack.enter_context(table_writer(path, codec)))
        yield writer_of


def import_alignments(run: Run, folder: Path, source: Path) -> None:
    """Deal the alignments of `source`, from any number of jobs, to this run's jobs."""
    run.update(model=source / "final.mdl", alignments=folder)
    transitions, found = run.space.transitions(run.files), 0
    with job_writers(run, folder, "ali.JOB.gz", INTEGERS) as writer_of:
        for path in alignment_files(source):
            for utterance, ids in read_table(path, INTEGERS):
                if utterance in writer_of:
                    with located(f"{path}: {utterance}"):
                        writer_of[utterance](utterance, transitions.checked(ids))
                    found += 1
    if not found:
        raise KjuicerError(f"{source} has no alignment of {run.space.corpus.path}; align it first")


def import_system(run: Run, folder: Path, source: Path) -> None:
    """Take over the model of `source`, with its alignments and its speakers' transforms."""
    import_alignments(run, folder, source)
    run.update(pipeline=source, tree=source / "tree")
    run.update(bmm=run.files.model if model_kind(run.files["model"]) == BMM else None)
    run.update(transforms=source if (source / "trans.1").exists() else None)
    use_present_files(run, source, "occs", "alimdl", "adaptmdl")


def use_present_files(run: Run, source: Path, *names: str) -> None:
    """Take each final.NAME that `source` has."""
    for name in names:
        if (path := source / f"final.{name}").exists():
            run.update(**{name: path})


def deal(
    tables: Iterable[Iterable[tuple[str, Any]]],
    writer_of: dict[str, Write],
    check: Callable[[Any], object],
    origin: Source,
    kind: str,
) -> bool:
    """Merge sorted tables of this `kind`, and write each value for its utterance's job.

    Returns whether any utterance had one.
    """
    last = None
    for utterance, value in heapq.merge(*tables, key=itemgetter(0)):
        if utterance not in writer_of:
            continue
        with located(f"{origin}: {utterance}"):
            if last is not None and utterance <= last:
                raise KjuicerError(f"the {kind} are not sorted by utterance")
            check(value)
        writer_of[utterance](last := utterance, value)
    return last is not None


def import_graphs(run: Run, folder: Path, tables: list[Source]) -> None:
    """Deal graphs that are compiled already to this run's jobs. Each table must be sorted."""
    transitions = run.space.transitions(run.files)

    def check(graph: Fst) -> None:
        transitions.checked(graph.arcs["ilabel"][graph.arcs["ilabel"] != 0])

    with job_writers(run, folder, "fsts.JOB.gz", GRAPH) as writer_of:
        graphs = (read_table(table, GRAPH) for table in tables)
        found = deal(graphs, writer_of, check, tables[0], "graphs")
    if not found:
        raise KjuicerError(f"{tables[0]} has no graph of {run.space.corpus.path}")
    run.update(graphs=folder)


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
    changes = {"model": run.files.alimdl, "bmm": None} if first and run.files.alimdl else {}
    with run.jobs(ViterbiPass, log, options, **changes) as finished:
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
    model = run.files.adaptmdl or run.files.model
    with run.jobs(FmllrPass, log, options, silence_weight, model=model, bmm=None) as finished:
        for job in finished:
            job.move("trans", folder / f"trans.{job.number}")
    write_text(folder / "num_jobs", f"{len(finished)}\n")
    run.update(transforms=folder)
