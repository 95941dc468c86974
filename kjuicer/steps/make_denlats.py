"""Making the denominator lattices of MMI training, as Kaldi's steps/make_denlats.sh does."""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.asr.systems.kinds import open_hmm_system
from kjuicer.errors import KjuicerError
from kjuicer.fst.files import write_fst
from kjuicer.graph.grammars import unigram
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.io.atomic import copy_file
from kjuicer.io.outputs import own_folder, refuse_other_kinds
from kjuicer.jobs.runner import JobOptions
from kjuicer.steps.decode import DecodeTask, decode
from kjuicer.steps.mkgraph import mkgraph
from kjuicer.train.passes.checks import check_source, check_transcripts
from kjuicer.train.passes.workspace import Workspace

_GRAMMARS = ("G.fst", "G.carpa")


@dataclass(frozen=True)
class DenlatsTask(DecodeTask):
    """The model is in `source`, and not above the decode directory."""

    source: Path

    def system(self) -> KaldiSystem:
        return open_hmm_system(
            self.source, self.settings, graph_dir=self.graph_dir, unadapted=False
        )


def make_denlats(paths: list[Path], settings: DecodeSettings, jobs: JobOptions) -> None:
    """`paths` are the data, the lang, the model's directory, and the directory to write.

    Writes lat.JOB.gz, a copy of the lang with a unigram G.fst of the transcripts, and dengraph/.
    """
    data, lang, source, directory = paths
    task = DenlatsTask(directory / "dengraph", data, directory, settings, source)
    space = Workspace(task.corpus(), Lang(lang))
    check_source(space, source, directory, ["final.mdl", "tree"])
    refuse_other_kinds(directory, "data", "a lang", "a model", "alignments")
    if (source / "final.alimdl").exists() and not settings.decode.transform_dir:
        raise KjuicerError(f"{source} is a SAT system; give its alignments with --transform-dir")
    copy = directory / lang.absolute().name
    if directory.resolve() in lang.resolve().parents:
        raise KjuicerError(f"{lang} is inside {directory}; write to another directory")
    check_transcripts(space)
    task.system().scores(space.corpus)  # What does not fit is refused before any work.
    jobs.check()
    _copy_lang(lang, copy)
    sentences = map(space.lang.word_ids, space.corpus.text.values())
    write_fst(copy / "G.fst", unigram(sentences))
    mkgraph(copy, source, task.graph_dir, GraphOptions())
    for path in (lang / "phones.txt", source / "final.mat"):
        if path.exists():
            copy_file(path, directory / path.name)
    decode(task, jobs)


def _copy_lang(lang: Path, copy: Path) -> None:
    for folder in (".", "phones"):
        own_folder(copy / folder)
        for path in (lang / folder).iterdir():
            if path.is_file() and path.name not in _GRAMMARS:
                copy_file(path, copy / folder / path.name)
