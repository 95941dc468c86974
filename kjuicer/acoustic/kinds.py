"""The kinds of final.mdl. Telling which a file is needs no torch.

A new kind is a subclass of `AcousticModel` that defines `read`, and a line in `KINDS`.
"""

import io
from typing import TYPE_CHECKING

from kjuicer.errors import KjuicerError, located
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source, describe, open_input
from kjuicer.io.tokens import Reader, reading
from kjuicer.lazy import resolve

if TYPE_CHECKING:
    from kjuicer.acoustic.model import AcousticModel

GMM, NNET3, BMM = "<DIMENSION>", "<Nnet3>", "<Bmm>"

# By the token that follows the transition model.
KINDS = {
    GMM: "acoustic.gmm_model:GmmModel",
    NNET3: "acoustic.nnet3.model:Nnet3Model",
    "<Nnet>": "acoustic.nnet3.model:Nnet3Model",  # An older network: its reader gives the remedy.
    BMM: "methods.bmm.model:BmmModel",
}


def model_kind(name: Source) -> str | None:
    """The key in `KINDS`, or None for a file that has HMMs but scores no frames."""
    with reading(name) as reader:
        TransitionModel.read(reader)
        return reader.token() if reader.peek() else None


def load_model(
    name: Source, device: str = "cpu", subsampling: int | None = None
) -> "AcousticModel":
    """Read a final.mdl of any kind. A network's `subsampling` is by default noted beside it."""
    from kjuicer.acoustic.model import checked_device

    target = None if device == "cpu" else checked_device(device)  # Checking imports torch.
    with open_input(name) as stream:  # It may be a pipe, and the kind shows only in the middle.
        reader = Reader(io.BufferedReader(io.BytesIO(stream.read())))
    with located(describe(name)):
        transitions = TransitionModel.read(reader)
        position, token = reader.stream.tell(), reader.token()
        reader.stream.seek(position)
        kind: type[AcousticModel] = resolve(KINDS.get(token, KINDS[GMM]))
        model = kind.read(reader, transitions, name, subsampling)
        if transitions.num_pdfs > model.num_pdfs:
            raise KjuicerError(
                f"the transitions use {transitions.num_pdfs} pdfs, but the model scores "
                f"{model.num_pdfs}: the file is corrupt"
            )
    return model if target is None else model.to(target)
