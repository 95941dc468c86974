"""Training a model discriminatively, as Kaldi's steps/train_mmi.sh does."""

from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.graph.lang import Lang
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.jobs.runner import JobOptions
from kjuicer.lattice.decode_dir import lattice_files, numbered_files
from kjuicer.train.mmi_models import load_mmi_model
from kjuicer.train.options import MmiOptions
from kjuicer.train.passes import align_steps, mmi_steps
from kjuicer.train.passes.checks import check_features_fit, check_source, check_transcripts
from kjuicer.train.passes.publish import publish
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace


def train_mmi(options: MmiOptions, paths: list[Path], jobs: JobOptions, cache_mb: int) -> None:
    """`paths` are the data, the lang, a model with alignments, lattices, and the folder to write.

    Writes what `train` does, with the model before each pass as N.mdl and its objective in
    objf.N.log.
    """
    data, lang, source, lattices, directory = paths
    space = Workspace(Corpus(data, source), Lang(lang), cache_mb)
    check_source(space, source, directory, ["final.mdl", "tree"])
    align_steps.alignment_files(source)
    if not numbered_files(lattices, "lat.JOB.gz"):
        raise KjuicerError(f"{lattices} has no lattices; make them with kjuicer make-denlats")
    lattice_files(lattices)
    check_source(space, lattices, directory, [])
    space.load(load_mmi_model, source / "final.mdl")
    check_features_fit(space, source)
    unknown_words = check_transcripts(space)
    run = Run(space, directory, jobs, [source, lattices], [options], source)
    run.step(align_steps.import_system, source)
    run.step(mmi_steps.import_lattices, lattices)
    passes = [run.step(mmi_steps.reestimate, n, options) for n in range(options.num_iters)]
    _write_passes(run, source, passes)
    publish(run, unknown_words, source)
    run.finish()


def _write_passes(run: Run, source: Path, passes: list[tuple[float, float]]) -> None:
    directory = run.directory
    for number, path in numbered_files(directory, "objf.JOB.log").items():  # An earlier run's.
        path.unlink()
        (directory / f"{number + 1}.mdl").unlink(missing_ok=True)
    copy_file(source / "final.mdl", directory / "0.mdl")
    for number, (_, objective) in enumerate(passes):
        line = f"Iteration {number}: objf was {objective:.6f}\n"
        write_text(directory / f"objf.{number}.log", line)
        name = f"{number + 1}.mdl"
        copy_file(run.files["model"].with_name(name), directory / name)
    lines = (f"{number} {value:.4f}\n" for number, (value, _) in enumerate(passes))
    write_text(directory / "log" / "likelihoods.txt", "".join(lines))
