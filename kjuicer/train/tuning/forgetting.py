"""Two guards against forgetting what the tuning data lacks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from kjuicer.graph.phonetics import Phonetics

_WORDS_A_SENTENCE = 8
_PAUSE_CHANCE = 0.2


def lexicon_sentences(phonetics: Phonetics, num_phones: int, seed: int) -> Iterator[list[int]]:
    """The phones of random words, for the denominator's LM.

    A pdf that the denominator lacks is never a rival, so nothing would keep its score down.
    """
    rng, ways = np.random.default_rng(seed), phonetics.pronunciations
    words = [word for word in ways if word]
    while num_phones > 0:
        phones = [phonetics.silence]
        for place in range(1, _WORDS_A_SENTENCE + 1):
            own = ways[words[rng.integers(len(words))]]
            phones += own[int(rng.integers(len(own)))]
            if place == _WORDS_A_SENTENCE or rng.random() < _PAUSE_CHANCE:
                phones.append(phonetics.silence)
        num_phones -= len(phones)
        yield phones


@contextmanager
def blended(network: nn.Module, original: Mapping[str, Tensor], share: float) -> Iterator[None]:
    """Inside, the network has this share of the original's weights and statistics.

    Wortsman et al., "Robust fine-tuning of zero-shot models", find that such a mean keeps most of
    what either end knows.
    """
    tuned = {name: tensor.clone() for name, tensor in network.state_dict().items()}
    network.load_state_dict({n: torch.lerp(x, original[n].to(x), share) for n, x in tuned.items()})
    try:
        yield
    finally:
        network.load_state_dict(tuned)
