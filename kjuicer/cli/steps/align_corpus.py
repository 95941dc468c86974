"""Align a folder of recordings and transcripts, as the Montreal Forced Aligner's mfa align does.

In CORPUS, a.wav has a.lab or a.txt, and each subfolder is a speaker. Or it has a.TextGrid, with a
tier for each speaker. OUT gets TextGrids in the same layout, and fit.tsv, which lists the files
from the worst fit to the best, and says why any could not be aligned.

MODEL is an acoustic model of MFA, zipped or not, or any model that transcribe takes. DICTIONARY is
a dictionary's file, a lang directory, or - for the model's own words.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.interop.mfa.align_step import align_corpus, downloaded
from kjuicer.interop.mfa.options import CorpusOptions
from kjuicer.options import Options, option
from kjuicer.search.forced_options import AlignOptions

_NO_STATE = "No effect: nothing is kept from one run to the next."


@dataclass(frozen=True, kw_only=True)
class MfaOptions(Options):
    clean: bool = option(False, _NO_STATE)
    final_clean: bool = option(False, _NO_STATE)
    temporary_directory: str | None = option(None, _NO_STATE)
    overwrite: bool = option(False, "No effect: earlier outputs are always replaced.")
    single_speaker: bool = option(False, "No effect: threads share even one speaker's files.")
    use_mp: bool = option(False, "No effect: see --num-jobs.")


ARGUMENTS = "CORPUS DICTIONARY MODEL OUT"
OPTIONS = (CorpusOptions(), AlignOptions(), MfaOptions())
ALIASES = {
    "-j": "--num-jobs",
    "-s": "--speaker-characters",
    "-a": "--audio-directory",
    "-t": "--temporary-directory",
    "-v": "--verbose=1",
    **{f"--no_{x}": f"--{x}=false" for x in ("clean", "final_clean", "overwrite", "use_mp")},
}


def run(call: Call) -> None:
    corpus, words, model, directory = call.paths
    dictionary = None if str(words) == "-" else downloaded(words, "dictionary", ".dict")
    search = {name: x for name, x in vars(call[AlignOptions]).items() if name in call.given}
    model = downloaded(model, "acoustic", ".zip")
    align_corpus(corpus, dictionary, model, directory, call[CorpusOptions], search)
