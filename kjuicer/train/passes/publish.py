"""Laying out the result of a run as one of Kaldi's model or alignment directories."""

from pathlib import Path

from kjuicer.data.to_kaldi import replace_extractor
from kjuicer.errors import KjuicerError
from kjuicer.features.kinds import recorded_extractor
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.decode_dir import numbered_files
from kjuicer.log import logger
from kjuicer.train.passes.run import Run

_PIPELINE = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "full.mat")


def publish(run: Run, unknown_words: dict[str, tuple[int, str]], source: Path | None) -> None:
    """Replace what an earlier run left. final.mdl goes first and comes last."""
    directory, files, corpus = run.directory, run.files, run.space.corpus
    copies: dict[str, Path | None] = {name: files["pipeline"] / name for name in _PIPELINE}
    copies |= {"tree": files.tree, "phones.txt": run.space.lang.directory / "phones.txt"}
    copies |= {"final.occs": files.occs, "final.alimdl": files.alimdl}
    copies |= {"final.adaptmdl": files.adaptmdl}
    for number in range(1, len(run.shares) + 1):
        copies[f"fsts.{number}.gz"] = files.graphs and files.graphs / f"fsts.{number}.gz"
        copies[f"ali.{number}.gz"] = files["alignments"] / f"ali.{number}.gz"
        if files.transcript_lattices is not None:
            copies[f"lat.{number}.gz"] = files.transcript_lattices / f"lat.{number}.gz"
    stale = [directory / name for name in ("final.mdl", *copies)]
    for pattern in ("ali.JOB.gz", "fsts.JOB.gz", "trans.JOB"):
        stale += numbered_files(directory, pattern).values()
    if files.transcript_lattices is not None:
        stale += numbered_files(directory, "lat.JOB.gz").values()
    replaced = {directory.resolve() / path.name for path in stale}
    for path in filter(None, [*copies.values(), files.model]):
        if path.exists() and path.resolve() in replaced:
            raise KjuicerError(f"{path} is a link into {directory}; write to another directory")
    for path in stale:
        path.unlink(missing_ok=True)
    for name, original in copies.items():
        if original is not None and original.exists():
            copy_file(original, directory / name)
    if transforms := run.space.transforms(files):
        for number, share in enumerate(run.shares, 1):
            with table_writer(directory / f"trans.{number}", MATRIX) as write:
                for speaker in filter(transforms.__contains__, corpus.by_speaker(share)):
                    write(speaker, transforms[speaker])
    write_text(directory / "num_jobs", f"{len(run.shares)}\n")
    inherited = recorded_extractor(source) if source else None
    replace_extractor(corpus.extractor or inherited, directory)
    write_lists(run, unknown_words)
    copy_file(files["model"], directory / "final.mdl")


def write_lists(run: Run, unknown_words: dict[str, tuple[int, str]]) -> None:
    featured = set(run.space.corpus.utterances)
    lost = {key: "it has no features" for key in run.space.corpus.text if key not in featured}
    failures, path = lost | run.failures, run.directory / "failed.txt"
    lines = (f"{key} {' '.join(reason.split())}\n" for key, reason in sorted(failures.items()))
    write_text(path, "".join(lines))
    if failures:
        logger.warning("%d utterances have no alignment; see %s", len(failures), path)
    lines = (f"{word} {count} {place}\n" for word, (count, place) in unknown_words.items())
    write_text(run.directory / "oov_words.txt", "".join(lines))
