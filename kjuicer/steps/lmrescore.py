"""Replacing the language model in a decode directory, as steps/lmrescore.sh does."""

import filecmp
from dataclasses import dataclass, fields, replace
from pathlib import Path

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.runner import Job, JobOptions, Task, run_jobs
from kjuicer.lattice.decode_dir import has_exact_backoff, lattice_files, new_lattices
from kjuicer.lattice.files import LATTICE, read_lattices
from kjuicer.log import logger
from kjuicer.options import option
from kjuicer.rescore.neural import NeuralLm, NeuralLmOptions, is_neural
from kjuicer.rescore.rescorer import Rescorer


@dataclass(frozen=True, kw_only=True)
class RescoreOptions(NeuralLmOptions):
    lm: str | None = option(
        None,
        "The new model: an ARPA file, G.fst, G.carpa, a compiled model, a KenLM binary, or the "
        "name or folder of a causal LM from Hugging Face. By default NEW_LANG/G.carpa, or "
        "else NEW_LANG/G.fst.",
    )
    old_lm: str | None = option(
        None, "The model that the lattices have, in any of those forms. By default OLD_LANG/G.fst."
    )
    old_lm_exact: bool | None = option(
        None,
        "Whether the lattices have exact back-off, as after decode --lm or rescoring, and not the "
        "best path through G, as from a static graph. By default, what the input directory "
        "records; else true unless it is a G.fst.",
    )
    mode: int = option(
        4,
        "3 and 4 back off exactly in the new model. 1, 2 and 5 take the best path through it.",
        choices=(1, 2, 3, 4, 5),
    )
    acoustic_scale: float = option(
        0.1,
        "It picks the paths that a neural LM scores, and each sentence's alignment in lattices "
        "that are not determinized.",
    )

    @property
    def is_exact(self) -> bool:
        return self.mode in (3, 4)


@dataclass(frozen=True)
class RescoreTask(Task):
    old_lang: Path
    new_lang: Path
    old_lm: Path
    new_lm: Path
    lattices: list[Path]
    options: RescoreOptions

    def inputs(self) -> list[Path]:
        tables = [lang / "words.txt" for lang in (self.old_lang, self.new_lang)]
        is_on_hub = is_neural(self.new_lm) and not self.new_lm.exists()
        return [*tables, self.old_lm, *([] if is_on_hub else [self.new_lm]), *self.lattices]

    def prepare(self) -> Rescorer:
        own = {field.name: getattr(self.options, field.name) for field in fields(NeuralLmOptions)}
        return Rescorer(
            self.old_lang / "words.txt",
            self.old_lm,
            NeuralLm(self.new_lm, **own) if is_neural(self.new_lm) else self.new_lm,
            new_words=self.new_lang / "words.txt",
            old_lm_exact=self.options.old_lm_exact,
            exact=self.options.is_exact,
        )

    def run(self, rescorer: Rescorer, job: Job) -> tuple[int, int]:
        done = failed = 0
        with table_writer(job.dir / "lat.gz", LATTICE) as write:
            for utterance, lattice in read_lattices(self.lattices[job.number - 1]):
                try:
                    if not lattice.compact:
                        lattice = lattice.determinize(acoustic_scale=self.options.acoustic_scale)
                    write(utterance, rescorer.rescore(lattice, self.options.acoustic_scale))
                    done += 1
                except UtteranceError as error:
                    logger.warning("%s: %s; skipped", utterance, error)
                    failed += 1
                job.tick()
        logger.info("Done %d lattices, failed for %d", done, failed)
        return done, failed


def _model_file(given: str | None, lang: Path, names: list[str], flag: str) -> Path:
    if given:
        return Path(given)
    for name in names:
        if (lang / name).exists():
            return lang / name
    raise KjuicerError(f"{lang} has no {' or '.join(names)}; name the model with {flag}")


def _warn_of_new_lexicon(old_lang: Path, new_lang: Path) -> None:
    old, new = (lang / "L_disambig.fst" for lang in (old_lang, new_lang))
    if old.exists() and new.exists() and not filecmp.cmp(old, new, shallow=False):
        logger.warning("%s differs from %s; the lattices keep the old lexicon's costs", new, old)


def _check_words(source: Path, old_lang: Path) -> None:
    """A decode has a words.txt if its graph had none, or if its vocabulary was open."""
    if (source / "words.txt").exists():
        own, given = (SymbolTable.read(folder / "words.txt") for folder in (source, old_lang))
        if not own.symbols.items() <= given.symbols.items():
            raise KjuicerError(
                f"{own.name} numbers the lattices' words, and {given.name} differs; "
                f"give {source} as OLD_LANG, with --old-lm"
            )


def lmrescore(
    old_lang: Path,
    new_lang: Path,
    source: Path,
    target: Path,
    options: RescoreOptions,
    jobs: JobOptions,
) -> None:
    """Write the lattices of `source` into `target`, with the new model's costs and word ids."""
    if source.resolve() == target.resolve():
        raise KjuicerError(f"{target}: the output would replace the input; name another folder")
    lattices = lattice_files(source)
    _check_words(source, old_lang)
    # A G.fst beside a G.carpa is often only a copy of the small model.
    names = ["G.carpa", "G.fst"] if options.is_exact else ["G.fst", "G.carpa"]
    old_lm = _model_file(options.old_lm, old_lang, ["G.fst", "G.carpa"], "--old-lm")
    new_lm = _model_file(options.lm, new_lang, names, "--lm")
    if options.mode == 4:
        _warn_of_new_lexicon(old_lang, new_lang)
    logger.info("Replacing %s by %s", old_lm, new_lm)
    if options.old_lm_exact is None:
        options = replace(options, old_lm_exact=has_exact_backoff(source))
    task = RescoreTask(old_lang, new_lang, old_lm, new_lm, lattices, options)
    with (
        new_lattices(target, len(lattices), options.is_exact) as drafts,
        run_jobs(task, len(lattices), target / "log" / "rescorelm", jobs) as finished,
    ):
        done, failed = map(sum, zip(*(job.value for job in finished), strict=True))
        if done == 0:
            raise KjuicerError(f"none of the {failed} lattices could be rescored")
        for job in finished:
            job.move("lat.gz", drafts / f"lat.{job.number}.gz")
    logger.info("Rescored %d lattices, failed for %d", done, failed)
