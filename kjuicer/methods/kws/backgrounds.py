"""Choosing what the keywords compete with: phones or an LM's words, in HMMs or in CTC tokens."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kjuicer.asr.systems.base import System
from kjuicer.errors import KjuicerError
from kjuicer.io.text import Line
from kjuicer.methods.kws.calibration import Calibration, Setting, open_calibration
from kjuicer.methods.kws.ctc_graph import ctc_keyword_graph
from kjuicer.methods.kws.ctc_words import CtcWords
from kjuicer.methods.kws.graph import KeywordGraph, load_keyword_graph
from kjuicer.methods.kws.options import CTC_WORD_SEARCH, SPOT_SEARCH, WORD_SEARCH, SpotOptions
from kjuicer.methods.kws.word_graph import WordGraph, load_word_graph
from kjuicer.search.ctc.spelling import Letters, Phones
from kjuicer.search.ctc.tokens import Tokens
from kjuicer.search.ctc.vocabulary import open_vocabulary
from kjuicer.search.options import SearchOptions

Graph = KeywordGraph | WordGraph | CtcWords


def search_options(system: System, options: SpotOptions, given: Mapping[str, Any]) -> SearchOptions:
    """With an LM, the defaults are those of a transcript, but for a deeper lattice."""
    if not options.lm:
        return replace(SPOT_SEARCH, **given)
    if isinstance(system.units, Tokens):
        return system.search_options({**CTC_WORD_SEARCH, **given})
    return system.search_options({**WORD_SEARCH, **given})


def setting_of(system: System, options: SpotOptions) -> Setting:
    return Setting(
        "ctc" if isinstance(system.units, Tokens) else "hmm", "lm" if options.lm else "phones"
    )


def calibration_for(system: System, options: SpotOptions) -> Calibration | None:
    """None if the confidences stay raw."""
    if not options.is_calibrated:
        return None
    return open_calibration(options.calibration, setting_of(system, options))


def graph_for(
    system: System,
    lines: Iterable[Line],
    lexicon: Path | None,
    options: SpotOptions,
    search: SearchOptions,
) -> Graph:
    units = system.units
    if not isinstance(units, Tokens):
        if options.lm:
            return load_word_graph(units, lines, lexicon, Path(options.lm), options)
        return load_keyword_graph(units, lines, lexicon, options)
    if options.alignments or options.garbage != SpotOptions.garbage:
        raise KjuicerError("--garbage and --alignments are not for a CTC model")
    if options.lm:
        vocabulary = open_vocabulary(units, Path(options.lm), lexicon)
        return CtcWords(vocabulary, lines, options, system.settings.ctc.with_search(search))
    speller = Letters(units) if lexicon is None else Phones(units, lexicon)
    return ctc_keyword_graph(units, speller, lines, options.trade_off)
