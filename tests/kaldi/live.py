"""Running real Kaldi, and comparing what it writes with what kjuicer does."""

import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
SCALE = 0.1  # Of acoustic costs, by default.
NEAR_BEST = 4.0  # Further out, two searches may prune otherwise. All lattice beams here are wider.
MOST_PATHS = 200


@dataclass(frozen=True)
class Kaldi:
    programs: Path

    def attempt(self, command, cwd=None):
        """Run a line of shell in which Kaldi's programs hide any others."""
        environment = os.environ | {"PATH": f"{self.programs}:{os.defpath}", "LC_ALL": "C"}
        environment.pop("LD_PRELOAD", None)  # The sanitizers are for our core.
        return subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", command],
            cwd=cwd,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=120,
        )

    def __call__(self, command, cwd=None):
        done = self.attempt(command, cwd)
        assert done.returncode == 0, f"{command}\n{done.stderr[-2000:]}"
        return done.stdout

    def paths(self, lattices, scale=SCALE):
        """The best paths of each lattice in an archive, as Kaldi finds them."""
        text = self(
            f"gunzip -cf {lattices} | "
            f"lattice-to-nbest --acoustic-scale={scale} --n={MOST_PATHS} ark:- ark,t:-"
        )
        found = {}
        for entry in filter(str.strip, text.split("\n\n")):
            key, *lines = entry.strip().splitlines()
            found.setdefault(key.rsplit("-", 1)[0], []).append(LatticePath.parse(lines, scale))
        return found

    def assert_same_lattices(self, ours, theirs, label="words", scale=SCALE, tolerance=0.02):
        """The paths near the best have the same `label`, a field of a path, and the same costs."""
        both = self.paths(ours, scale), self.paths(theirs, scale)
        assert list(both[0]) == list(both[1]) != []
        for key in both[0]:
            for one, other in (both, both[::-1]):
                costs = {}
                for path in other[key][::-1]:
                    costs[getattr(path, label)] = path.cost
                limit = one[key][0].cost + NEAR_BEST
                for paths in (one[key], other[key]):
                    if len(paths) == MOST_PATHS:
                        limit = min(limit, paths[-1].cost - 2 * tolerance)
                wanted = {}
                for path in one[key][::-1]:
                    if path.cost <= limit or path is one[key][0]:
                        wanted[getattr(path, label)] = path.cost
                found = {name: costs.get(name) for name in wanted}
                assert found == pytest.approx(wanted, abs=tolerance), key


@dataclass(frozen=True)
class LatticePath:
    """One path of a lattice."""

    words: tuple
    timed_words: tuple  # Each arc's word and number of frames, where it has either.
    cost: float

    @classmethod
    def parse(cls, lines, scale):
        arcs, cost = [], 0.0
        for fields in map(str.split, lines):
            weight = fields.pop() if "," in fields[-1] else "0,0,"
            graph, acoustic, frames = weight.split(",")
            frames = frames.split("_") if frames else []
            cost += float(graph) + scale * float(acoustic)
            arcs.append((int(fields[2]) if len(fields) > 2 else 0, len(frames)))
        words = tuple(word for word, _ in arcs if word)
        return cls(words, tuple(arc for arc in arcs if any(arc)), cost)


def assert_same_text(ours, theirs, tolerance=1e-4, share=2e-5):
    """Numbers may differ by `tolerance`, and by a `share`: by default, the last digit printed."""

    def parts(text):
        words = re.findall(r"[\[\]]|[^\s\[\],]+", text)
        numbers = [float(word) for word in words if _NUMBER.fullmatch(word)]
        return ["N" if _NUMBER.fullmatch(word) else word for word in words], numbers

    (our_words, our_numbers), (words, numbers) = parts(ours), parts(theirs)
    assert words, "Kaldi wrote nothing"
    assert " ".join(our_words).encode() == " ".join(words).encode(), (ours[:300], theirs[:300])
    np.testing.assert_allclose(our_numbers, numbers, rtol=share, atol=tolerance)
