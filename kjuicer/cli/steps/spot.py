"""Find words and phrases in recordings, with no retraining.

MODEL is a model directory, or a Hugging Face CTC model. DATA is a data directory, a manifest, an
audio file or a folder of them. Other speech is any phones, or with --lm, which is far more
accurate, the LM's words too. A keyword need not be in the LM.

Writes OUT/hits.ctm and OUT/hits.jsonl, with times and confidences, and evidence.json for
calibrate-spots. Without --lm, it also writes the lattices lat.JOB.gz.

The keyword file has a word or phrase on each line, in any letter case. Phones may follow, as in
'kaldi = K AA L D IY'; a keyword on several lines has all their pronunciations. A CTC model
spells the keywords itself, and takes other words after the '=', as in 'C++ = see plus plus'.
"""

from dataclasses import dataclass, replace
from pathlib import Path

from kjuicer.acoustic.hybrid_options import NetworkOptions
from kjuicer.acoustic.precision import PrecisionOptions
from kjuicer.asr.options import DecodeOptions, DecodeSettings, ThreadOptions
from kjuicer.asr.systems.kinds import open_system
from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.jobs.runner import JobOptions
from kjuicer.k2.options import EngineOptions
from kjuicer.methods.kws.backgrounds import search_options
from kjuicer.methods.kws.keywords import keyword_lines
from kjuicer.methods.kws.options import SPOT_SEARCH, SpotOptions
from kjuicer.methods.kws.spot_step import SpotTask, spot
from kjuicer.options import Options, option
from kjuicer.search.graph_dir import LmOptions
from kjuicer.search.options import SearchOptions


@dataclass(frozen=True, kw_only=True)
class KeywordOptions(Options):
    keywords: str | None = option(None, "The file of keywords. Required.")
    lexicon: str | None = option(None, "Pronunciations, as in lexicon.txt or CMUdict.")
    keyword_thresholds: bool = option(
        False,
        "Also give each keyword the threshold that makes the expected ATWV highest. --threshold "
        "still holds, so lower it. This needs calibrated probabilities.",
    )


@dataclass(frozen=True, kw_only=True)
class SourceOptions(PrecisionOptions, ThreadOptions):
    transform_dir: str | None = option(None, "Speakers' transforms, trans.JOB, for a SAT model.")
    online_ivector_dir: str | None = option(None, "The i-vectors, for an nnet3 model.")
    ivector_extractor: str | None = option(None, "Or their extractor's folder.")


ARGUMENTS = "MODEL DATA OUT"
OPTIONS = (
    *(KeywordOptions(), SpotOptions(), SPOT_SEARCH, SourceOptions(), NetworkOptions()),
    *(EngineOptions(), JobOptions()),
)


def run(call: Call) -> None:
    (model_dir, data, out), files = call.paths, call[KeywordOptions]
    if not files.keywords:
        raise KjuicerError("give --keywords FILE, with a word or phrase on each line")
    options = call[SpotOptions]
    settings = DecodeSettings(
        call[SearchOptions],
        DecodeOptions(**vars(call[SourceOptions])),
        LmOptions(lm=options.lm),
        network=call[NetworkOptions],
        engine=call[EngineOptions],
    )
    settings.check()
    lines, lexicon = keyword_lines(files.keywords), Path(files.lexicon) if files.lexicon else None
    given = {name: value for name, value in vars(settings.search).items() if name in call.given}
    search = search_options(open_system(model_dir, settings), options, given)
    task = SpotTask(
        model_dir, data, list(lines), lexicon, options, replace(settings, search=search)
    )
    spot(task, out, call[JobOptions], files.keyword_thresholds)
