"""Plot the windows of variable-scale analysis: over a spectrogram, and their histogram.

The spectrogram is of one utterance, and the histogram of up to --num-utterances, evenly spaced.
Prints the shares of the shortest and the longest window. PLOT is a .png, .svg or .pdf file.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.plots import new_figure
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.extractor import FULL_SCALE
from kjuicer.features.resample import resample
from kjuicer.io.text import read_options
from kjuicer.log import logger
from kjuicer.methods.variable_scale.extractor import VariableScale
from kjuicer.options import Options, option

_SHOWN_DECIBELS = 70


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Options):
    feature_config: str | None = option(
        None, "The analysis's conf file. By default that of DATA's features, or else the paper's."
    )
    utterance: str | None = option(None, "The utterance to draw. By default, the first.")
    seconds: float = option(3.0, "Draw this much of its start.", minimum=0.1)
    num_utterances: int = option(200, "The most utterances in the histogram.", minimum=1)


ARGUMENTS = "DATA PLOT"
OPTIONS = (PlotOptions(),)


def _analysis(corpus: Corpus, config: str | None) -> VariableScale | None:
    if config:
        return read_options(Path(config), VariableScale())
    recorded = corpus.storage.extractor
    return recorded if isinstance(recorded, VariableScale) else None


def _samples(corpus: Corpus, utterance: str, analysis: VariableScale) -> NDArray[np.float32]:
    with located(utterance):
        audio = corpus.audio(utterance)
        if remedy := analysis.rate_remedy(audio.rate):
            raise UtteranceError(f"the audio is at {audio.rate} Hz, {remedy}")
        if len(audio.samples) == 0:
            raise UtteranceError("the audio is empty")
        return resample(audio.samples, audio.rate, round(analysis.sample_frequency)) * FULL_SCALE


def _draw_windows(axes: Any, samples: NDArray, analysis: VariableScale) -> None:
    rate, size = analysis.sample_frequency, analysis.sizes[0]
    signal, centers = replace(analysis, frame_shift=analysis.frame_shift / 4).prepared(samples)
    decibels = 10 * np.log10(analysis.power(signal, centers - size // 2, size, size) + 1e-3)
    extent, floor = (0, len(samples) / rate, 0, rate / 2000), decibels.max() - _SHOWN_DECIBELS
    axes.imshow(decibels.T, "Greys", vmin=floor, aspect="auto", origin="lower", extent=extent)
    axes.set(xlabel="Seconds", ylabel="kHz", xlim=extent[:2])
    (starts, lengths), over = analysis.windows(samples), axes.twinx()
    over.hlines(1000 * lengths / rate, starts / rate, (starts + lengths) / rate, color="C3")
    over.set(ylabel="Window (ms)", ylim=(0, 1.1 * analysis.max_window))


def run(call: Call) -> None:
    corpus, options = Corpus(call.paths[0]), call[PlotOptions]
    names = list(corpus.segments)
    shown = options.utterance or next(iter(names), "")
    if shown not in corpus.segments:
        raise KjuicerError(f"{corpus.path} has no utterance '{shown}'")
    analysis = _analysis(corpus, options.feature_config)
    analysis = analysis or VariableScale(sample_frequency=corpus.audio(shown).rate)
    with new_figure(call.paths[1], 11, 7) as figure:
        above, below = figure.subplots(2, 1, height_ratios=[3, 2])
        samples = _samples(corpus, shown, analysis)
        _draw_windows(above, samples[: analysis.samples_in(1000 * options.seconds)], analysis)
        above.set_title(shown, parse_math=False)
        parts = []
        for name in names[:: -(-len(names) // options.num_utterances)]:
            try:
                parts.append(analysis.windows(_samples(corpus, name, analysis))[1])
            except UtteranceError as error:
                logger.warning("%s; skipped", error)
        lengths = np.concatenate(parts or [analysis.windows(samples)[1]])
        sizes, counts = np.unique(1000 * lengths / analysis.sample_frequency, return_counts=True)
        below.bar(sizes, 100 * counts / len(lengths), 0.8 * analysis.window_step)
        below.set(xlabel="Window (ms)", ylabel="Frames (%)")
    shortest, longest = (100 * np.mean(lengths == size) for size in analysis.sizes)
    print(
        f"Of {len(lengths)} windows, {shortest:.1f}% are {analysis.min_window:g} ms and "
        f"{longest:.1f}% are {analysis.max_window:g} ms; "
        f"the mean is {1000 * lengths.mean() / analysis.sample_frequency:.1f} ms"
    )
