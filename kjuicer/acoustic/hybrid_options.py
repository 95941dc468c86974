"""Where a decode step's scores come from, if not from final.mdl."""

from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(Options):
    network: str | None = option(
        None, "A TorchScript or torch.export file that scores the frames. It runs as a program."
    )
    posteriors: str | None = option(
        None,
        "Log-posteriors to search: a table such as scp:FILE, or LNA as lna8:PATH or lna16:PATH.",
    )
    priors: str | None = option(
        None,
        "Divide the posteriors by priors: a file of numbers, a Kaldi vector, or a folder of "
        "alignments to count.",
    )
    prior_scale: float = option(1.0, "The weight of the log-priors.", minimum=0, maximum=100)

    @property
    def is_given(self) -> bool:
        return bool(self.network or self.posteriors)

    def check(self) -> None:
        if self.network and self.posteriors:
            raise KjuicerError("give --network or --posteriors, not both")
        if self.priors and not self.is_given:
            raise KjuicerError("--priors needs --network or --posteriors")
        if self.prior_scale != NetworkOptions.prior_scale and not self.priors:
            raise KjuicerError("--prior-scale needs --priors")
