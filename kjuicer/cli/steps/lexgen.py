"""Write a lexicon as the transducer L, as Juicer's lexgen does.

LEXICON is a file of lines WORD PHONE..., or a dict directory, and LANG_DIR is made from it as by
prepare-lang. Without LEXICON, L is that of an existing LANG_DIR. L is AT&T text, with its symbol
tables in L.insyms and L.outsyms; or binary, if its name ends in .fst.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.interop.juicer.wfst_parts import LexiconFileOptions, lang_from_lexicon, lexgen
from kjuicer.io.outputs import (
    refuse_own_input,
)
from kjuicer.options import Options, field_kinds, flag, option
from kjuicer.steps.prepare_lang import LangOptions


@dataclass(frozen=True, kw_only=True)
class OovOptions(Options):
    oov_word: str | None = option(
        None,
        "The word for unknown words in transcripts. By default <UNK> or <unk>; a lexicon file "
        "that has neither gains <OOV>, which sounds like silence.",
    )


ARGUMENTS = "[LEXICON] LANG_DIR L"
OPTIONS = (LexiconFileOptions(), OovOptions(), LangOptions())


def run(call: Call) -> None:
    *lexicon, lang_dir, target = call.paths if call.arguments[-1] else call.paths[:2]
    refuse_own_input(target, *lexicon)
    if lexicon:
        oov = call[OovOptions].oov_word
        lang_from_lexicon(lexicon[0], lang_dir, oov, call[LexiconFileOptions], call[LangOptions])
    elif unused := [name for each in OPTIONS for name in field_kinds(each) if name in call.given]:
        raise KjuicerError(f"{flag(unused[0])} has no effect without LEXICON")
    lexgen(lang_dir, target)
