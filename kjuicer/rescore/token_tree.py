"""Running a causal LM over many token sequences, with each shared prefix computed once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import torch

from kjuicer.errors import KjuicerError

_BATCH_TOKENS = 512
_CONTEXT = 128  # A token is given at least this many of those before it, and under twice as many.


class TokenTree:
    """A node is a sequence of tokens. Node 0 is the start token alone."""

    def __init__(self, start: int) -> None:
        self.tokens, self.parents, self.depths = [start], [-1], [0]
        self.children: list[dict[int, int]] = [{}]

    def add(self, node: int, tokens: Sequence[int]) -> int:
        """The node that these tokens lead to."""
        for token in tokens:
            parent, node = node, self.children[node].setdefault(token, len(self.tokens))
            if node == len(self.tokens):
                self.tokens.append(token)
                self.parents.append(parent)
                self.depths.append(self.depths[parent] + 1)
                self.children.append({})
        return node

    def path(self, node: int, least_depth: int) -> list[int]:
        nodes = [node]
        while self.depths[nodes[-1]] > least_depth:
            nodes.append(self.parents[nodes[-1]])
        return nodes[::-1]

    def inner_nodes(self) -> Iterator[int]:
        """Depth first, so that neighbours share the most."""
        stack = [0]
        while stack:
            if self.children[node := stack.pop()]:
                yield node
                stack += self.children[node].values()


class TreeScorer:
    """A transformer of Hugging Face's takes a whole tree as one sequence, with a mask that shows
    each token only its ancestors. Any other module takes a row for each branch.
    """

    def __init__(self, module: Any, start: int) -> None:
        self._module = module
        parameter = next(module.parameters(), torch.zeros(0))
        self._device, self._dtype = parameter.device, parameter.dtype
        positions = getattr(getattr(module, "config", None), "max_position_embeddings", None)
        self._context = min(_CONTEXT, (positions or 2 * _CONTEXT) // 2)
        self.takes_trees = False
        self.takes_trees = self._obeys_mask(start)

    def _obeys_mask(self, start: int) -> bool:
        tree = TokenTree(start)
        for tokens in ([0, 1, 0], [1, 1, 0], [1, 0, 1]):
            tree.add(0, tokens)
        nodes = list(tree.inner_nodes())
        with torch.inference_mode():
            expected = self._by_rows(tree, nodes, 0)
            try:
                found = self._by_mask(tree, nodes, 0)
            except Exception:  # It takes no such arguments, and each kind says so differently.
                return False
        tolerance = max(1e-2, 32 * torch.finfo(self._dtype).eps)
        return torch.allclose(found.log_softmax(-1), expected.log_softmax(-1), atol=tolerance)

    def costs(self, tree: TokenTree) -> list[float]:
        """The negated log-probability of each node's tokens."""
        costs = [0.0] * len(tree.tokens)
        run = self._by_mask if self.takes_trees else self._by_rows
        for least_depth, nodes in self._batches(tree):
            pairs = [(i, x) for i, node in enumerate(nodes) for x in tree.children[node].values()]
            rows, tokens = [i for i, _ in pairs], [tree.tokens[child] for _, child in pairs]
            with torch.inference_mode():
                logits = run(tree, nodes, least_depth)
                if max(tokens) >= logits.shape[1]:
                    raise KjuicerError(f"the LM has no token {max(tokens)}; give its own tokenizer")
                found = logits.logsumexp(-1)[rows] - logits[rows, tokens]
            if not found.isfinite().all():
                raise KjuicerError("the LM gives NaN or infinity; run it in float32")
            for (_, child), cost in zip(pairs, found.tolist(), strict=True):
                costs[child] = cost
        for node, parent in enumerate(tree.parents[1:], 1):
            costs[node] += costs[parent]
        return costs

    def _batches(self, tree: TokenTree) -> Iterator[tuple[int, list[int]]]:
        """Nodes, and the depth at which their context starts."""
        bands = defaultdict(list)
        for node in tree.inner_nodes():
            bands[max(tree.depths[node] // self._context - 1, 0) * self._context].append(node)
        size = _BATCH_TOKENS if self.takes_trees else _BATCH_TOKENS // 8
        for least_depth, nodes in bands.items():
            for first in range(0, len(nodes), size):
                yield least_depth, nodes[first : first + size]

    def _by_mask(self, tree: TokenTree, nodes: list[int], least_depth: int) -> torch.Tensor:
        places: dict[int, int] = {}
        for node in nodes:
            has_context = tree.parents[node] in places
            for each in [node] if has_context else tree.path(node, least_depth):
                places.setdefault(each, len(places))
        is_seen = torch.eye(len(places), dtype=torch.bool).numpy()
        for node, place in places.items():
            if tree.parents[node] in places:
                is_seen[place] |= is_seen[places[tree.parents[node]]]
        mask = torch.zeros(is_seen.shape, dtype=self._dtype)
        mask[torch.from_numpy(~is_seen)] = torch.finfo(self._dtype).min
        output = self._module(
            input_ids=self._tensor([[tree.tokens[node] for node in places]]),
            position_ids=self._tensor([[tree.depths[node] - least_depth for node in places]]),
            attention_mask=mask[None, None].to(self._device),
            use_cache=False,
        )
        return _logits(output)[0, [places[node] for node in nodes]].float()

    def _by_rows(self, tree: TokenTree, nodes: list[int], least_depth: int) -> torch.Tensor:
        rows: list[list[int]] = []
        places: dict[int, tuple[int, int]] = {}
        for node in reversed(nodes):
            if node not in places:
                path = tree.path(node, least_depth)
                places |= {each: (len(rows), column) for column, each in enumerate(path)}
                rows.append([tree.tokens[each] for each in path])
        width = max(map(len, rows))
        logits = _logits(self._module(self._tensor([x + [0] * (width - len(x)) for x in rows])))
        if logits.shape[:-1] != (len(rows), width):
            raise KjuicerError(
                f"the LM gave the shape {list(logits.shape)} for {[len(rows), width]} tokens; "
                "it must give [batch, length, vocabulary] logits"
            )
        return torch.stack([logits[places[node]] for node in nodes]).float()

    def _tensor(self, rows: list[list[int]]) -> torch.Tensor:
        return torch.tensor(rows, device=self._device)


def _logits(output: Any) -> torch.Tensor:
    output = getattr(output, "logits", output)
    return output[0] if isinstance(output, tuple) else output
