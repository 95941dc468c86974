"""Train a GMM system, as Kaldi's steps/train_KIND.sh does.

  kjuicer train mono DATA LANG DIR                                monophones, from a flat start
  kjuicer train deltas LEAVES GAUSSIANS DATA LANG ALI_DIR DIR     triphones
  kjuicer train lda-mllt LEAVES GAUSSIANS DATA LANG ALI_DIR DIR   triphones on LDA+MLLT features
  kjuicer train sat LEAVES GAUSSIANS DATA LANG ALI_DIR DIR        speaker-adapted triphones

ALI_DIR comes from kjuicer align, or is the DIR of an earlier system on the same data. After an
interruption, the same command goes on where it stopped.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import Options, field_kinds, flag
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train import options

_COMMON: dict[str, type[Options]] = {
    "schedule": options.ScheduleOptions,
    "align": AlignOptions,
}
# Each field of the plan that only some kinds have: its options, and those kinds.
_SPECIAL: dict[str, tuple[type[Options], list[str]]] = {
    "mono": (options.MonoOptions, ["mono"]),
    "tree": (options.TreeOptions, ["deltas", "lda-mllt", "sat"]),
    "normalization": (options.NormalizationOptions, ["mono", "deltas", "lda-mllt"]),
    "deltas": (options.DeltaFeatureOptions, ["mono", "deltas"]),
    "lda": (options.LdaOptions, ["lda-mllt"]),
    "sat": (options.SatOptions, ["sat"]),
    "fmllr": (options.FmllrOptions, ["sat"]),
}
_GROUPS = _COMMON | {name: cls for name, (cls, _) in _SPECIAL.items()}

ARGUMENTS = "KIND ARGUMENTS..."
OPTIONS = (*(cls() for cls in _GROUPS.values()), JobOptions(), options.MemoryOptions())


def _check(call: Call, kind: str, rest: list[str]) -> None:
    if kind not in ("mono", "deltas", "lda-mllt", "sat"):
        raise KjuicerError(f"KIND must be mono, deltas, lda-mllt or sat, not '{kind}'")
    names = "DATA LANG DIR" if kind == "mono" else "LEAVES GAUSSIANS DATA LANG ALI_DIR DIR"
    if len(rest) != len(names.split()):
        raise KjuicerError(f"expected the arguments {kind} {names}; see --help")
    for word in rest[:-4]:
        if not (word.isdecimal() and len(word) < 10 and int(word) > 0):
            raise KjuicerError(f"LEAVES and GAUSSIANS must be numbers above 0, not '{word}'")
    for cls, kinds in _SPECIAL.values():
        if kind not in kinds and (given := sorted(call.given & set(field_kinds(cls())))):
            raise KjuicerError(f"{flag(given[0])} applies to {', '.join(kinds)}, not to {kind}")


def run(call: Call) -> None:
    kind, *rest = call.arguments
    kind = kind.replace("_", "-")
    _check(call, kind, rest)

    from kjuicer.steps.train import Plan, train

    groups: dict[str, Any] = {name: call[cls] for name, cls in _GROUPS.items()}
    plan = Plan(kind, **groups)
    if kind != "mono":
        leaves, gaussians, data, lang, source, directory = rest
        plan = replace(
            plan, num_leaves=int(leaves), num_gaussians=int(gaussians), source=Path(source)
        )
    else:
        data, lang, directory = rest
    cache_mb = call[options.MemoryOptions].cache_mb
    train(plan, Path(data), Path(lang), Path(directory), call[JobOptions], cache_mb)
