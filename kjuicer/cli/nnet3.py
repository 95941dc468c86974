"""What the nnet3 programs share."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.precision import PrecisionOptions
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.codecs import MATRIX, TOKEN, VECTOR
from kjuicer.io.table import RandomTable
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class Nnet3Options(PrecisionOptions, ChunkOptions):
    frame_subsampling_factor: int = option(
        1, "Input frames for each output frame. Most chain models need 3.", minimum=1
    )
    ivectors: str | None = option(None, "A table with one i-vector an utterance, or a speaker.")
    utt2spk: str | None = option(None, "A table of speakers, to look --ivectors up by.")
    online_ivectors: str | None = option(None, "A table with a matrix of i-vectors an utterance.")
    online_ivector_period: int = option(0, "Frames between online i-vectors.", minimum=0)
    use_gpu: str = option(
        "no",
        "Compute on CUDA. As in a Kaldi built without it, the CPU serves if torch has none.",
        choices=["yes", "no", "optional", "wait"],
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ivectors and self.online_ivectors:
            raise KjuicerError("give --ivectors or --online-ivectors, not both")
        if self.online_ivectors and not self.online_ivector_period:
            raise KjuicerError("--online-ivectors needs --online-ivector-period")

    def device(self) -> str:
        if self.use_gpu == "no":
            return "cpu"
        import torch

        return "cuda" if torch.cuda.is_available() else "cpu"


@contextmanager
def ivector_lookup(options: Nnet3Options) -> Iterator[Callable[[str], Ivectors | None]]:
    """Yield a function from an utterance to its i-vectors. One thread may use it."""
    name = options.online_ivectors or options.ivectors
    if not name:
        yield lambda utterance: None
        return
    with ExitStack() as stack:
        table = stack.enter_context(RandomTable(name, VECTOR if options.ivectors else MATRIX))
        speakers = None
        if options.ivectors and options.utt2spk:
            speakers = stack.enter_context(RandomTable(options.utt2spk, TOKEN))

        def lookup(utterance: str) -> Ivectors:
            key = utterance if speakers is None else speakers.get(utterance)
            if key is None or (vectors := table.get(key)) is None:
                raise UtteranceError(f"{table.name} has no i-vector for it")
            period = 0 if options.ivectors else options.online_ivector_period
            return Ivectors(vectors, period)

        yield lookup
