"""A causal neural LM, for rescoring lattices."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.io.words import Attached
from kjuicer.lattice.arcs import FINAL, connected
from kjuicer.lattice.lattice import Lattice
from kjuicer.lazy import resolve
from kjuicer.options import Options, option, with_arguments
from kjuicer.rescore.expansion import expanded

_IS_MODEL = "interop.huggingface.files:names_a_model"
_LOAD = "interop.huggingface.causal:load_causal_lm"
_NO_SPEECH = re.compile(r"<.+>|\[.+\]|!SIL")
_UNKNOWN_COST = 15.0  # For <unk>, which would otherwise be the cheapest of words.


@dataclass(frozen=True, kw_only=True)
class NeuralLmOptions(Options):
    neural_weight: float = option(
        0.7, "A neural LM's share of the LM cost. The old LM keeps the rest.", above=0, maximum=1
    )
    history: int = option(
        3, "For a neural LM, paths join if this many last words agree.", minimum=1
    )
    states_per_word: int = option(
        8, "The histories that a neural LM scores, for each word of the best path.", minimum=1
    )
    device: str = option("cpu", "The torch device for a neural LM that is given by name.")


def is_neural(name: str | Path) -> bool:
    """Whether it names a model of Hugging Face's, and not the file of an n-gram model."""
    return not Path(name).is_file() and bool(resolve(_IS_MODEL)(Path(name)))


class NeuralLm:
    """A causal language model for a `Rescorer`. Threads may share it.

    Args:
        model: a Hugging Face model's name or folder, or a torch module that turns [batch, length]
            tokens into [batch, length, vocabulary] logits. A module is put in evaluation mode.
        tokenizer: for a module, Hugging Face's tokenizer, or a function from a word to its tokens.
            With the former, upper-case words are read in lower case, and end in a full stop.
        start, end: with a function, the tokens before and after a sentence.
        **options: `neural_weight`, `history`, `states_per_word` and `device`, as in
            ``kjuicer lmrescore``.

    Example::

        lm = kjuicer.NeuralLm("openai-community/gpt2", neural_weight=0.5)
        rescorer = kjuicer.Rescorer(None, "lm.arpa.gz", lm)
        lattice = rescorer.rescore(result.lattice, result.acoustic_scale)
    """

    def __init__(
        self,
        model: Any,
        tokenizer: Any = None,
        *,
        start: int | None = None,
        end: int | None = None,
        **options: Any,
    ) -> None:
        from kjuicer.rescore.token_tree import TreeScorer

        self.options = cast(NeuralLmOptions, with_arguments([NeuralLmOptions()], options)[0])
        if isinstance(model, str | Path):
            model, tokenizer = resolve(_LOAD)(Path(model), self.options.device)
        self._encode: Callable[[str, bool], Sequence[int]]
        if hasattr(tokenizer, "bos_token_id"):
            usual = (start, tokenizer.bos_token_id, tokenizer.eos_token_id)
            start = next((token for token in usual if token is not None), None)
            self._encode = _TextEncoder(tokenizer)
            ending = self._encode(Attached("."), False) if end is None else [end]
        else:
            self._encode = lambda word, is_first: tokenizer(word)
            ending = [] if end is None else [end]
        if not (hasattr(model, "state_dict") and callable(tokenizer)) or start is None:
            raise KjuicerError(
                "give a module with its tokenizer, as in NeuralLm(module, tokenizer); "
                "with a function as the tokenizer, give start too"
            )
        self._start, self._ending = start, ending
        self._scorer = TreeScorer(model.eval(), start)

    def add_to(self, lattice: Lattice, texts: Mapping[int, str], acoustic_scale: float) -> Lattice:
        """Internal: the likely paths, with the model's weighted cost added to their graph costs."""
        from kjuicer.rescore.token_tree import TokenTree

        options, tree = self.options, TokenTree(self._start)
        wider, arrivals = expanded(
            lattice, acoustic_scale, options.history, options.states_per_word
        )
        spoken = {word: text for word, text in texts.items() if not _NO_SPEECH.fullmatch(text)}
        encoded: dict[tuple[int, bool], Sequence[int]] = {}

        def after(node: int, word: int) -> int:
            key = word, node == 0
            if key not in encoded:
                encoded[key] = self._encode(spoken[word], node == 0) if word in spoken else ()
            return tree.add(node, encoded[key])

        nodes = [0]
        for state, word in arrivals[1:]:
            nodes.append(after(nodes[state], word))
        arcs = wider.arcs.copy()
        sources = [nodes[state] for state in arcs["src"].tolist()]
        targets = list(map(after, sources, arcs["word"].tolist()))
        for arc in np.flatnonzero(arcs["dst"] == FINAL).tolist():
            targets[arc] = tree.add(targets[arc], self._ending)
        costs = np.array(self._scorer.costs(tree))
        unknown = np.isin(arcs["word"], [w for w, x in texts.items() if x.lower()[1:-1] == "unk"])
        added = costs[targets] - costs[sources] + _UNKNOWN_COST * unknown
        arcs["graph_cost"] += options.neural_weight * added
        return connected(replace(wider, arcs=arcs))


class _TextEncoder:
    """The tokens of a word as it would stand in running text."""

    def __init__(self, tokenizer: Any) -> None:
        self._tokenizer = tokenizer
        self._before = self._tokens("a")

    def _tokens(self, text: str) -> list[int]:
        return list(self._tokenizer.encode(text, add_special_tokens=False))

    def __call__(self, word: str, is_first: bool) -> list[int]:
        text = word.lower() if word.isupper() else str(word)
        if is_first or text.partition("'")[0] == "i":
            text = text[:1].upper() + text[1:]
        if is_first:
            return self._tokens(text)
        # Some tokenizers put a space before any text, and others do not.
        tokens = self._tokens(f"a{text}" if isinstance(word, Attached) else f"a {text}")
        size = len(self._before)
        return tokens[size:] if tokens[:size] == self._before else self._tokens(text)
