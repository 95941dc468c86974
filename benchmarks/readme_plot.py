"""Draws docs/speed.png from the README's table of what kjuicer replaces."""

import re
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parent.parent
ROW = re.compile(r"^\| (.+?) \| .+ \| ([0-9.]+) \|$", re.MULTILINE)


def main() -> None:
    rows = ROW.findall((ROOT / "README.md").read_text(encoding="utf-8"))
    peers = [peer.split(",")[0].replace("`", "") for peer, _ in rows]
    figure = Figure(figsize=(7, 2.2), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(peers, [float(ratio) for _, ratio in rows], color="#35618f")
    axes.bar_label(bars, [ratio for _, ratio in rows], padding=3)
    axes.set(xscale="log", xlim=(1, 300), xlabel="How many times as fast kjuicer is (log scale)")
    axes.set_xticks([1, 10, 100], ["1", "10", "100"])
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "docs" / "speed.png", dpi=110)


if __name__ == "__main__":
    main()
