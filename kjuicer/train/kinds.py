"""The kinds of GMM system, and the options that each takes."""

from collections.abc import Collection

from kjuicer.errors import KjuicerError
from kjuicer.options import Options, field_kinds, flag
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train import options
from kjuicer.train.chain.options import CHAIN_DEFAULTS

KINDS = ("mono", "deltas", "lda-mllt", "sat", "quick")

# Each group of options in a plan, and the kinds that have it.
_GROUPS: dict[str, tuple[Options, tuple[str, ...]]] = {
    "schedule": (options.ScheduleOptions(), KINDS),
    "align": (AlignOptions(), KINDS),
    "mono": (options.MonoOptions(), ("mono",)),
    "tree": (options.TreeOptions(), ("deltas", "lda-mllt", "sat", "quick")),
    "normalization": (options.NormalizationOptions(), ("mono", "deltas", "lda-mllt")),
    "deltas": (options.DeltaFeatureOptions(), ("mono", "deltas")),
    "lda": (options.LdaOptions(), ("lda-mllt",)),
    "sat": (options.SatOptions(), ("sat",)),
    "fmllr": (options.FmllrOptions(), ("sat",)),
}
DEFAULTS = {name: defaults for name, (defaults, _) in _GROUPS.items()}


def check_options(kind: str, given: Collection[str]) -> None:
    """Refuse an option that only other kinds take. All have a seed."""
    groups = [*_GROUPS.values(), *((defaults, ("chain",)) for defaults in CHAIN_DEFAULTS.values())]
    for defaults, kinds in groups:
        unused = sorted((field_kinds(defaults).keys() & given) - {"seed"})
        if kind not in kinds and unused:
            raise KjuicerError(f"{flag(unused[0])} applies to {', '.join(kinds)}, not to {kind}")
