"""Buried Markov models as a torch module.

The model is Bilmes's, "Buried Markov Models for Speech Recognition". Multiplied out, a Gaussian's
log-likelihood is that of a plain one plus a few products of two observations, which all Gaussians
of a state share. So scoring stays a matter of matrix products.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import pad

from kjuicer.acoustic.gmm import NEGLIGIBLE, Gmm, coefficient_table, log_sum, powers_of
from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.methods.bmm.files import BuriedGmms, load_bmm_model, save_bmm_model

_BLOCK_ROWS = 768  # Of Gaussians or of products: a block should stay in cache.
_BLOCK_FRAMES = 256


class Products:
    """The products that the links of a state add: z, x z, and z z for links of one element.

    `left` and `right` are the places of the two factors among the links' variables, then x, then 1.
    """

    def __init__(self, links: NDArray, dim: int) -> None:
        count, elements = len(links), links[:, 0].astype(np.int64)
        self.pairs = np.nonzero(np.triu(elements[:, None] == elements))
        self.elements, own = elements, np.arange(count)
        self.left = np.concatenate([own, own, self.pairs[0]])
        self.right = np.concatenate([np.full(count, count + dim), count + elements, self.pairs[1]])

    def coefficients(self, factors: Tensor, means: Tensor, precisions: Tensor) -> Tensor:
        """[gaussians, products], from [gaussians, links] factors and [gaussians, dim] moments."""
        (first, second), scaled = self.pairs, factors * precisions[:, self.elements]
        signs = factors.new_tensor(np.where(first == second, -0.5, -1.0))
        crossed = scaled[:, first] * factors[:, second] * signs
        return torch.cat([-scaled * means[:, self.elements], scaled, crossed], dim=1)


def class_log_posteriors(table: Tensor, values: Tensor) -> Tensor:
    """log p(v | z) as [frames, classes], from the classifier's rows of `coefficient_table`."""
    return (powers_of(values) @ table.T).log_softmax(dim=1).clamp(min=NEGLIGIBLE)


@dataclass(frozen=True)
class _Block:
    """GMMs that are scored together, padded to one number of Gaussians and of products."""

    gmms: list[int]
    depth: int
    num_products: int


def _plan_blocks(sizes: NDArray, products: NDArray) -> list[_Block]:
    """Group GMMs with about as many products, and among those, with about as many Gaussians."""
    levels, blocks = np.ceil(np.log(np.maximum(products, 0.5)) / np.log(1.5)), []
    for _, group in groupby(np.lexsort((-sizes, levels)).tolist(), levels.__getitem__):
        rest = list(group)
        while rest:
            depth = int(sizes[rest[0]])
            width = max(1, _BLOCK_ROWS // max(depth, products[rest].max() // 2))
            blocks.append(_Block(rest[:width], depth, int(products[rest[:width]].max())))
            del rest[:width]
    return blocks


class Bmm(Gmm):
    """Scores features [..., frames, dim + second_dim] as log-likelihoods [..., frames, pdfs].

    A second stream takes the last columns. Beyond the ends, the first and last frames repeat. It is
    differentiable in the features, in the parameters of `Gmm`, and in `factors`, the entries of B.

    Args:
        model: the parameters as a model file has them. Make a module with `load`.

    Example::

        bmm = kjuicer.Bmm.load("exp/bmm/final.mdl")
        scores = bmm(features)
        bmm.save("exp/tuned/final.mdl")
    """

    operands: Tensor
    class_rows: Tensor
    class_table: Tensor

    def __init__(self, model: BuriedGmms) -> None:
        super().__init__(model.gmms)
        self.num_pdfs, self.second_dim = model.num_pdfs, model.second_dim
        flat = np.concatenate([matrix.ravel() for matrix in model.factors])
        self.factors = nn.Parameter(torch.from_numpy(flat))
        self._model = model
        offsets = model.variables[:, 0]
        self._context = (-int(offsets.min(initial=0)), int(offsets.max(initial=0)))
        self._products = [Products(links, self.dim) for links in model.links]
        counts = np.repeat([len(own.left) for own in self._products], model.num_classes)
        self._plan = _plan_blocks(np.diff(self._offsets), counts)
        self._lay_out()

    @classmethod
    def load(cls, model: Source) -> "Bmm":
        """Read the file `model`, a final.mdl of ``kjuicer train-bmm``."""
        return cls._of_file(*load_bmm_model(model))

    def _write(self, model: Source, transitions: TransitionModel, binary: bool) -> None:
        old = self._model.factors
        parts = self.factors.detach().float().cpu().split([matrix.size for matrix in old])
        factors = [new.numpy().reshape(own.shape) for new, own in zip(parts, old, strict=True)]
        present = replace(self._model, gmms=self._to_gmms(), factors=factors)
        save_bmm_model(model, transitions, present, binary)

    def _window_rows(self, variables: NDArray) -> NDArray:
        width = self.dim + self.second_dim
        return (variables[:, 0].astype(np.int64) + self._context[0]) * width + variables[:, 1]

    def _lay_out(self) -> None:
        """Find the Gaussian of each row of each block, and the window's rows of each product."""
        model, offsets = self._model, self._offsets
        present = self._window_rows(np.column_stack([np.zeros(self.dim, int), np.arange(self.dim)]))
        ones = (sum(self._context) + 1) * (self.dim + self.second_dim)
        rows, operands = [], []
        for block in self._plan:
            members = np.array(block.gmms)[:, None]
            own = offsets[members] + np.arange(block.depth)
            rows.append(np.where(own < offsets[members + 1], own, offsets[-1]).ravel())
            for pdf in members[:, 0] // model.num_classes:
                products, spare = self._products[pdf], block.num_products
                places = np.r_[self._window_rows(model.links[pdf][:, 1:]), present, ones]
                pairs = places[np.stack([products.left, products.right])]
                operands.append(np.pad(pairs, [(0, 0), (0, spare - pairs.shape[1])]))
        self.rows = torch.from_numpy(np.concatenate(rows))
        self.pdf_order = torch.from_numpy(np.argsort([n for b in self._plan for n in b.gmms]))
        buffers = {"operands": torch.from_numpy(np.concatenate(operands, axis=1))}
        if model.classifier is not None and model.class_variables is not None:
            buffers["class_rows"] = torch.from_numpy(self._window_rows(model.class_variables))
            buffers["class_table"] = coefficient_table(model.classifier)[:-1]
        for name, tensor in buffers.items():
            self.register_buffer(name, tensor, persistent=False)

    def _tables(self) -> tuple[Tensor, Tensor]:
        """The factors of each row's powers, and flat, those of each row's products."""
        model, sizes, precisions = self._model, np.diff(self._offsets), (-self.log_variances).exp()
        own_factors = self.factors.split([matrix.size for matrix in model.factors])
        of_gmm: list[Tensor] = []
        for pdf, (products, factors) in enumerate(zip(self._products, own_factors, strict=True)):
            rows, factors = model.rows(pdf), factors.view(model.factors[pdf].shape)
            table = products.coefficients(factors, self.means[rows], precisions[rows])
            of_gmm += table.split(sizes[pdf * model.num_classes :][: model.num_classes].tolist())
        padded = [
            pad(own, (0, block.num_products - own.shape[1], 0, block.depth - len(own))).reshape(-1)
            for block in self._plan
            for own in (of_gmm[number] for number in block.gmms)
        ]
        return self._coefficients(), torch.cat(padded)

    def forward(self, features: Tensor) -> Tensor:
        """The log-likelihoods of `features`, which are whole utterances."""
        return self._score(features, *self._tables())

    def frozen(self) -> "FrozenBmm":
        """A faster scorer of the parameters as they are now, with no gradient to them."""
        with torch.no_grad():
            return FrozenBmm(self, self._context, self._tables(), self._score)

    def _score(self, features: Tensor, plain: Tensor, extra: Tensor) -> Tensor:
        width = self.dim + self.second_dim
        if features.dim() < 2 or features.shape[-1] != width:
            second = f" and then {self.second_dim} of a second stream" * bool(self.second_dim)
            raise KjuicerError(
                f"the features have the shape {list(features.shape)}, but the model takes "
                f"{self.dim} values a frame{second}: give it those that it was trained on"
            )
        shape, count = (*features.shape[:-1], self.num_pdfs), features.shape[-2]
        if features.numel() == 0:
            return plain.new_zeros(shape)
        (before, after), scores = self._context, []
        frames = torch.arange(-before, count + after, device=features.device).clamp(0, count - 1)
        pieces = -(-count // _BLOCK_FRAMES) if features.device.type == "cpu" else 1
        step = -(-count // pieces)
        for utterance in features.to(plain.dtype).reshape(-1, count, width):
            columns = utterance[frames].T
            for first in range(0, count, step):
                piece = columns[:, first : first + step + before + after]
                scores.append(self._score_piece(piece, plain, extra).T)
        return torch.cat(scores).reshape(shape)

    def _score_piece(self, columns: Tensor, plain: Tensor, extra: Tensor) -> Tensor:
        """[pdfs, frames], from [width, frames with their context]."""
        count = columns.shape[1] - sum(self._context)
        shifted = [columns[:, shift : shift + count] for shift in range(sum(self._context) + 1)]
        window = torch.cat([*shifted, columns.new_ones(1, count)])
        powers = powers_of(shifted[self._context[0]][: self.dim].T).T.contiguous()
        shapes = [(len(block.gmms), block.depth, block.num_products) for block in self._plan]
        tables = plain.split([width * depth for width, depth, _ in shapes])
        extras = extra.split([width * depth * size for width, depth, size in shapes])
        operands = self.operands.split([width * size for width, _, size in shapes], dim=1)
        sums = []
        for shape, table, own, rows in zip(shapes, tables, extras, operands, strict=True):
            width, depth, size = shape
            terms = (table @ powers).view(width, depth, count)
            if size:
                products = window.index_select(0, rows[0]) * window.index_select(0, rows[1])
                terms.baddbmm_(own.view(shape), products.view(width, size, count))
            sums.append(log_sum(terms.transpose(0, 1)))
        scores = torch.cat(sums).index_select(0, self.pdf_order)
        if self._model.classifier is None:
            return scores
        classes = class_log_posteriors(self.class_table, window[self.class_rows].T)
        return log_sum((scores.view(self.num_pdfs, -1, count) + classes.T).transpose(0, 1))


class FrozenBmm(nn.Module):
    """`context` is the number of frames that a score depends on, before its own and after it."""

    plain: Tensor
    extra: Tensor

    def __init__(
        self,
        bmm: Bmm,
        context: tuple[int, int],
        tables: tuple[Tensor, Tensor],
        score: Callable[[Tensor, Tensor, Tensor], Tensor],
    ) -> None:
        """`score` takes the features and the two `tables`."""
        super().__init__()
        self._bmm = bmm  # It moves to a device with this module.
        self._score = score
        self.context = context
        self.num_pdfs, self.dim, self.second_dim = bmm.num_pdfs, bmm.dim, bmm.second_dim
        for name, table in zip(("plain", "extra"), tables, strict=True):
            self.register_buffer(name, table)

    def forward(self, features: Tensor) -> Tensor:
        return self._score(features, self.plain, self.extra)
