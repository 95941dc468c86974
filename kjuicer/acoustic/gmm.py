"""Diagonal GMMs as a torch module."""

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from kjuicer.acoustic.gmm_scorer import IMPOSSIBLE, GmmScorer, check_shape, coefficients_of
from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms, load_gmm_model, save_gmm_model
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source

# On a CPU, a block of Gaussians by frames should stay in cache between the product and the sum.
_BLOCK_GAUSSIANS = 768
_BLOCK_FRAMES = 256
NEGLIGIBLE = -60.0  # exp() is very slow where its result is denormal.

_tables: WeakKeyDictionary[DiagGmms, Tensor] = WeakKeyDictionary()
_scorers: WeakKeyDictionary[nn.Module, GmmScorer] = WeakKeyDictionary()


class Gmm(nn.Module):
    """Scores features [..., frames, dim] as log-likelihoods [..., frames, pdfs].

    It is differentiable in the features and in its parameters, `logits`, `means` and
    `log_variances`, which have a row for each Gaussian and stay a valid GMM at any value.

    Args:
        gmms: the parameters as a model file has them. Make a module with `load`.

    Attributes:
        num_pdfs, dim: the columns of the scores, and of the features.

    Example::

        gmm = kjuicer.Gmm.load("exp/tri1/final.mdl")
        loss = -gmm(features).logsumexp(dim=-1).mean()
        gmm.save("exp/tuned/final.mdl")
    """

    rows: Tensor
    pdf_order: Tensor
    pdf_of_gaussian: Tensor
    _transitions: TransitionModel | None = None  # Those of the file, for `save`.

    def __init__(self, gmms: DiagGmms) -> None:
        super().__init__()
        self.num_pdfs, self.dim = gmms.num_pdfs, gmms.dim
        self._offsets = gmms.offsets
        self.logits = _parameter(np.log(np.maximum(gmms.weights, 1e-38)))
        self.means = _parameter(gmms.means)
        self.log_variances = _parameter(np.log(gmms.variances))
        self._blocks, rows, order = _plan_blocks(gmms.offsets)
        owners = np.repeat(np.arange(gmms.num_pdfs), np.diff(gmms.offsets))
        for name, array in (("rows", rows), ("pdf_order", order), ("pdf_of_gaussian", owners)):
            self.register_buffer(name, torch.from_numpy(array), persistent=False)

    @classmethod
    def load(cls, model: Source) -> "Gmm":
        """Read the file `model`, a Kaldi final.mdl."""
        return cls._of_file(*load_gmm_model(model))

    @classmethod
    def _of_file(cls, transitions: TransitionModel, parameters: Any) -> Any:
        module = cls(parameters)
        module._transitions = transitions
        return module

    def save(self, model: Source, *, binary: bool = True) -> None:
        """Write the present parameters, with the HMMs that `load` read, as a final.mdl.

        Args:
            model: the file's name.
            binary: whether to write Kaldi's binary form, and not its text.
        """
        if self._transitions is None:
            raise KjuicerError("the module has no HMMs to save; make it with load")
        self._write(model, self._transitions, binary)

    def _write(self, model: Source, transitions: TransitionModel, binary: bool) -> None:
        save_gmm_model(model, transitions, self._to_gmms(), binary)

    def forward(self, features: Tensor) -> Tensor:
        """The log-likelihoods of `features`, which have had their CMVN and deltas."""
        return _score(features, self._coefficients(), self._blocks, self.pdf_order)

    def frozen(self) -> Any:
        """A faster scorer of the parameters as they are now, with no gradient to them."""
        return FrozenGmm(self._coefficients().detach(), self._offsets)

    def _log_weights(self) -> Tensor:
        owners, zeros = self.pdf_of_gaussian, self.logits.new_zeros(len(self._offsets) - 1)
        peaks = zeros.scatter_reduce(0, owners, self.logits.detach(), "amax", include_self=False)
        shifted = self.logits - peaks[owners]
        return shifted - zeros.index_add(0, owners, shifted.exp()).log()[owners]

    def _coefficients(self) -> Tensor:
        """For each row of each block, the factors of (x, x squared, 1) in its log-likelihood."""
        precisions = torch.exp(-self.log_variances)
        linear = self.means * precisions
        terms = math.log(2 * math.pi) + self.log_variances + self.means * linear
        constant = self._log_weights() - 0.5 * terms.sum(dim=1)
        table = torch.cat([linear, -0.5 * precisions, constant[:, None]], dim=1)
        padding = table.new_zeros(1, table.shape[1])
        padding[0, -1] = max(IMPOSSIBLE, torch.finfo(table.dtype).min)
        return torch.cat([table, padding])[self.rows]

    def _to_gmms(self) -> DiagGmms:
        tensors = (self._log_weights().exp(), self.means, self.log_variances.exp())
        return DiagGmms.from_moments(self._offsets, *(t.detach().cpu().numpy() for t in tensors))


class FrozenGmm(nn.Module):
    """The core scores on the CPU in single precision, where no gradient is asked for. Otherwise
    torch does."""

    coefficients: Tensor
    pdf_order: Tensor

    def __init__(self, coefficients: Tensor, offsets: NDArray) -> None:
        super().__init__()
        self._offsets = offsets
        self._blocks, self._rows, order = _plan_blocks(offsets)
        self.num_pdfs, self.dim = len(order), coefficients.shape[1] // 2
        self.register_buffer("coefficients", coefficients)
        self.register_buffer("pdf_order", torch.from_numpy(order).to(coefficients.device))

    def forward(self, features: Tensor) -> Tensor:
        if not torch.jit.is_tracing() and self.coefficients.dtype == torch.float32:
            table, frames = _plain_array(self.coefficients), _plain_array(features)
            if table is not None and frames is not None:
                return torch.from_numpy(self._core_scorer(table)(frames))
        return _score(features, self.coefficients, self._blocks, self.pdf_order)

    def _core_scorer(self, table: NDArray) -> GmmScorer:
        """Made on first use. It is kept outside the module, which can then be copied and saved."""
        if self not in _scorers:
            by_gaussian = np.argsort(self._rows)[: self._offsets[-1]]  # The padding comes last.
            _scorers[self] = GmmScorer(table[by_gaussian], self._offsets)
        return _scorers[self]

    def _load_from_state_dict(self, *arguments: Any, **keywords: Any) -> None:
        _scorers.pop(self, None)
        super()._load_from_state_dict(*arguments, **keywords)


def _plain_array(tensor: Tensor) -> NDArray | None:
    """None if the tensor is on another device, needs a gradient, or only stands for values."""
    try:
        return tensor.numpy() if type(tensor) is Tensor else None
    except (RuntimeError, TypeError):
        return None


def coefficient_table(gmms: DiagGmms) -> Tensor:
    """Each Gaussian's factors of `powers_of` in its log-likelihood, and a last row for padding."""
    if gmms not in _tables:
        table = np.pad(coefficients_of(gmms), ((0, 1), (0, 0)))
        table[-1, -1] = IMPOSSIBLE
        _tables[gmms] = torch.from_numpy(table)
    return _tables[gmms]


def powers_of(frames: Tensor) -> Tensor:
    """x, x squared and 1, along the last dimension."""
    return torch.cat([frames, frames * frames, frames.new_ones(*frames.shape[:-1], 1)], dim=-1)


def _parameter(array: NDArray) -> nn.Parameter:
    return nn.Parameter(torch.from_numpy(array.astype(np.float32)))


def _plan_blocks(offsets: NDArray) -> tuple[list[tuple[int, int]], NDArray, NDArray]:
    """Group pdfs of about one size into blocks of [Gaussians a pdf, pdfs], padding the smaller.

    Returns the blocks' shapes, the Gaussian of each row (one past the last for padding), and where
    each pdf comes in the blocks' order.
    """
    sizes = np.diff(offsets)
    by_size = np.argsort(-sizes, kind="stable")
    blocks, rows, first = [], [], 0
    while first < len(by_size):
        depth = int(sizes[by_size[first]])
        pdfs = by_size[first : first + max(1, _BLOCK_GAUSSIANS // depth)]
        component = np.arange(depth)[:, None]
        rows.append(
            np.where(component < sizes[pdfs], offsets[pdfs] + component, offsets[-1]).ravel()
        )
        blocks.append((depth, len(pdfs)))
        first += len(pdfs)
    return blocks, np.concatenate(rows), np.argsort(by_size)


def _score(
    features: Tensor, coefficients: Tensor, blocks: list[tuple[int, int]], pdf_order: Tensor
) -> Tensor:
    dim = coefficients.shape[1] // 2
    check_shape(features.shape, dim)
    frames = features.reshape(-1, dim).to(coefficients.dtype)
    powers = powers_of(frames)
    tables = coefficients.split([depth * width for depth, width in blocks])
    pieces = -(-len(frames) // _BLOCK_FRAMES) if frames.device.type == "cpu" else 1
    scores = []
    for piece in powers.chunk(max(pieces, 1)):
        columns = piece.T.contiguous()
        sums = [
            log_sum((table @ columns).view(*shape, len(piece)))
            for table, shape in zip(tables, blocks, strict=True)
        ]
        scores.append(torch.cat(sums).index_select(0, pdf_order).T)
    return torch.cat(scores).reshape(*features.shape[:-1], len(pdf_order))


def log_sum(terms: Tensor) -> Tensor:
    if terms.requires_grad:
        return terms.logsumexp(dim=0)
    peaks = terms.amax(dim=0)
    return terms.sub_(peaks).clamp_(min=NEGLIGIBLE).exp_().sum(dim=0).log_().add_(peaks)
