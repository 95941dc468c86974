"""WER before and after rescoring the chain model's LibriSpeech lattices with causal LMs.

Each reader is scored with the weights that are best for the other. The interval is a bootstrap's
over utterances, for the share of the errors that rescoring removes.
"""

import itertools
import time
from dataclasses import replace

import common
import kaldialign
import numpy as np

import kjuicer

LM_SCALES, PENALTIES, WEIGHTS = (0.7, 0.8, 0.9, 1.0, 1.1), (0.0, 0.5, 1.0), (0.3, 0.5, 0.7)


def errors_by_setting(lattices, references):
    """[settings, utterances]."""
    rows = []
    for scale, penalty in itertools.product(LM_SCALES, PENALTIES):
        paths = [lattice.best_path(1 / scale, word_penalty=penalty) for lattice in lattices]
        texts = [[x.spellings[w] for w in y.words] for x, y in zip(lattices, paths, strict=True)]
        pairs = zip(references, texts, strict=True)
        rows.append([kaldialign.edit_distance(*pair)["total"] for pair in pairs])
    return np.array(rows)


def held_out(errors, readers):
    chosen = {reader: errors[:, readers != reader].sum(1).argmin() for reader in set(readers)}
    return np.array([errors[chosen[reader], i] for i, reader in enumerate(readers)])


def remembering(costs):
    """The network's costs do not depend on its weight, so it runs once for all weights."""
    known = {}

    def remembered(tree):
        key = tuple(tree.tokens)
        if key not in known:
            known[key] = costs(tree)
        return known[key]

    return remembered


def main():
    parser = common.parser(__doc__)
    parser.add_argument("graph", help="the chain model's, from mkgraph --dynamic")
    parser.add_argument("models", nargs="+", help="names on Hugging Face's hub")
    parser.add_argument("--lm", help="the large LM, compiled; by default its ARPA file")
    parser.add_argument("--states-per-word", type=int, default=8)
    arguments = parser.parse_args()
    corpus = arguments.shared / "corpora/librispeech"
    lm = arguments.lm or arguments.shared / "lm/en-us.3g.arpa.gz"
    said = {key: words for key, *words in map(str.split, (corpus / "dev/text").open())}
    files = {path.stem: path for path in corpus.rglob("*.flac")}
    model = arguments.shared / "kaldi/librispeech/exp/chain"
    recognizer = kjuicer.Recognizer(model, arguments.graph, lm=lm, lattice_beam=8)
    lattices = [recognizer.transcribe(files[key]).lattice for key in said]
    del recognizer
    references, readers = [*said.values()], np.array([key.split("-")[0] for key in said])
    percent = 100 / sum(map(len, references))
    before = held_out(errors_by_setting(lattices, references), readers)
    print(f"before: WER {before.sum() * percent:.2f}", flush=True)
    draws = np.random.default_rng(0).integers(len(said), size=(10000, len(said)))
    for name in arguments.models:
        neural = kjuicer.NeuralLm(name, states_per_word=arguments.states_per_word)
        neural._scorer.costs = remembering(neural._scorer.costs)
        rescorer, errors, seconds = kjuicer.Rescorer(None, lm, neural), [], []
        for weight in WEIGHTS:
            neural.options = replace(neural.options, neural_weight=weight)
            started = time.process_time()
            rescored = [rescorer.rescore(lattice, 1.0) for lattice in lattices]
            seconds.append(time.process_time() - started)
            errors.append(errors_by_setting(rescored, references))
        after = held_out(np.concatenate(errors), readers)
        gains = 100 * (1 - after[draws].sum(1) / before[draws].sum(1))
        low, high = np.percentile(gains, [2.5, 97.5])
        each = [f"{held_out(own, readers).sum() * percent:.2f}" for own in errors]
        print(
            f"{name}: WER {after.sum() * percent:.2f}, "
            f"{100 * (1 - after.sum() / before.sum()):.1f}% fewer errors "
            f"({low:.1f} to {high:.1f}), "
            f"{seconds[0]:.0f} s; at the weights {WEIGHTS}: {', '.join(each)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
