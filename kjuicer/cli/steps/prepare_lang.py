"""Make a lang directory from a dictionary, as utils/prepare_lang.sh does.

DICT_DIR has lexicon.txt (or lexiconp.txt, or lexiconp_silprob.txt with silprob.txt),
silence_phones.txt, nonsilence_phones.txt and optional_silence.txt. OOV_WORD, a word of the lexicon,
stands for unknown words in transcripts. TMP_DIR gets the lexicon with its marks.

DICT_DIR may also be one file, such as a dictionary of the Montreal Forced Aligner.
"""

import gc
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.steps.prepare_lang import LangOptions, prepare_lang

ARGUMENTS = "DICT_DIR OOV_WORD TMP_DIR LANG_DIR"
OPTIONS = (LangOptions(),)


def run(call: Call) -> None:
    dict_dir, oov, tmp_dir, lang_dir = call.arguments
    if Path(tmp_dir).resolve() == Path(dict_dir).resolve():
        raise KjuicerError("TMP_DIR must not be DICT_DIR, whose lexiconp.txt it would replace")
    gc.disable()  # The entries form no cycles, and looking for some would take much of the time.
    try:
        prepare_lang(Path(dict_dir), oov, Path(tmp_dir), Path(lang_dir), call[LangOptions])
    finally:
        gc.enable()
