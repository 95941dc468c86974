"""Evaluate the hits of kjuicer spot against transcripts, and compare systems.

Prints true and false positive rates, false alarms for each keyword and hour, and term-weighted
values. Then each OUT is compared with the first at equal false positive rates, by McNemar's test.
For those and for the whole ROC curve, spot with --threshold 0.

--reliability shows how often the hits of each confidence are right, before and after calibration.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.cli.plots import new_figure
from kjuicer.errors import KjuicerError
from kjuicer.methods.kws.evaluation import Evaluation, Reliability
from kjuicer.methods.kws.score_step import evaluate, reliabilities, reliability_report, report
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class SpotScoringOptions(Options):
    threshold: float = option(0.5, "The least confidence of a hit.", minimum=0, maximum=1)
    ref_ctm: str | None = option(
        None, "Word times, as from kjuicer align. Without them, a hit's time is not checked."
    )
    compare_at: str = option("0.1 0.5 1 2", "The false positive rates to compare at, in percent.")
    plot: str | None = option(None, "Draw the ROC curves into this PNG, SVG or PDF file.")
    reliability: str | None = option(
        None, "Draw reliability plots into such a file, and print the calibration errors."
    )

    @property
    def percentages(self) -> list[float]:
        words = self.compare_at.split()
        if not all(re.fullmatch(r"[0-9]*\.?[0-9]+", w) and float(w) <= 100 for w in words):
            raise KjuicerError(f"--compare-at must be like '0.1 0.5 1', not '{self.compare_at}'")
        return [float(word) for word in words]


ARGUMENTS = "DATA OUT..."
OPTIONS = (SpotScoringOptions(),)


def draw(systems: Mapping[str, Evaluation], threshold: float, path: Path) -> None:
    """A dot marks the threshold. Below the lowest confidence, a dotted line shows guessing."""
    with new_figure(path, 7, 5) as figure:
        axes = figure.subplots()
        for name, system in systems.items():
            false, true = (100 * rates for rates in system.curve())
            [line] = axes.plot(false[:-1], true[:-1], label=name)
            axes.plot(false[-2:], true[-2:], ":", color=line.get_color())
            point = system.rates(threshold)
            axes.plot(100 * point[1], 100 * point[0], "o", color=line.get_color())
        axes.set_xscale("symlog", linthresh=0.01, linscale=0.3)
        axes.set(xlabel="False positives (%)", ylabel="True positives (%)")
        axes.set(xlim=(0, 100), ylim=(0, 100))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")


def draw_reliability(curves: Mapping[str, Mapping[str, Reliability]], path: Path) -> None:
    """A panel for each system. A dot's area grows with the root of its number of hits."""
    with new_figure(path, 4.5 * len(curves), 4.5) as figure:
        panels = figure.subplots(1, len(curves), squeeze=False)[0]
        for axes, (system, own) in zip(panels, curves.items(), strict=True):
            axes.plot([0, 1], [0, 1], ":", color="grey")
            for name, curve in own.items():
                points = curve.confidences, curve.shares_right
                axes.plot(*points, label=f"{name}: error {100 * curve.error:.1f}%")
                axes.scatter(*points, s=2 * curve.counts**0.5)
            axes.set(title=system, xlabel="Confidence", ylabel="Share of hits that are right")
            axes.legend(loc="upper left")


def run(call: Call) -> None:
    (data, *directories), options = call.paths, call[SpotScoringOptions]
    systems = evaluate(data, directories, Path(options.ref_ctm) if options.ref_ctm else None)
    print("\n".join(report(systems, options.threshold, options.percentages)))
    if options.plot:
        draw(systems, options.threshold, Path(options.plot))
    if options.reliability:
        curves = {name: reliabilities(Path(name), system) for name, system in systems.items()}
        print("\n".join(reliability_report(curves)))
        draw_reliability(curves, Path(options.reliability))
