"""Mix language models and plain texts into one ARPA file.

A PART is an ARPA file, a KenLM trie, a text with a sentence on each line, or a data directory. A
text's letter case and punctuation are matched to the LMs'. ARPA is gzipped if it ends in .gz.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError, located
from kjuicer.io.outputs import refuse_own_input
from kjuicer.language.mixture import Spelling, read_parts, shares
from kjuicer.lm.arpa import write_arpa
from kjuicer.lm.interpolation import mix, perplexity, tuned_weights
from kjuicer.log import logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class MixOptions(Options):
    weights: str | None = option(None, "One for each part, as in 0.7,0.3. By default all equal.")
    tune: str | None = option(
        None, "Choose the weights that suit this held-out text or data directory best."
    )


ARGUMENTS = "PART PART... ARPA"
OPTIONS = (MixOptions(),)


def _given_weights(text: str | None, count: int) -> list[float]:
    try:
        weights = [float(field) for field in text.split(",")] if text else [1.0] * count
    except ValueError:
        weights = []
    if len(weights) != count:
        raise KjuicerError(f"--weights must be {count} numbers with commas between, not {text!r}")
    return shares(weights)


def run(call: Call) -> None:
    *names, target = call.arguments
    parts, options = list(map(Path, names)), call[MixOptions]
    if options.weights and options.tune:
        raise KjuicerError("give --weights or --tune, not both")
    refuse_own_input(target, *parts, options.tune)
    weights = _given_weights(options.weights, len(parts))
    models = read_parts(parts)
    held_out = []
    if options.tune:
        spelling = Spelling([word for model in models for word in model.spellings])
        held_out = spelling.sentences(Path(options.tune))
        with located(options.tune):
            weights = tuned_weights(models, held_out)
    mixture = mix(models, weights)
    write_arpa(target, mixture)
    logger.info("Wrote %s, with the weights %s", target, ",".join(f"{x:.3f}" for x in weights))
    for name, model in zip([*names, target], [*models, mixture], strict=True) if held_out else ():
        logger.info("%s: perplexity %.1f, %d unknown words", name, *perplexity(model, held_out))
