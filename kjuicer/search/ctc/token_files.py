"""The token files of many toolkits, each told by its contents."""

import ast
import json
import re
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from kjuicer.errors import KjuicerError, located
from kjuicer.io.encodings import decoded_text, undecodable
from kjuicer.io.streams import open_input
from kjuicer.search.ctc.marks import Marks, marks_of_decoder

_DISAMBIGUATION = re.compile(r"#[0-9]+")
_NUMBERED_LINE = re.compile(r"(.*?)[ \t]+([0-9]{1,12})(?: #fairseq:overwrite)?[ \t]*")
_SCORED_LINE = re.compile(r"(.+?)[ \t]*\t-?[0-9.e+-]+[ \t]*")
_LIST_KEYS = ("labels", "vocabulary", "token_list")  # Of pyctcdecode, NeMo and ESPnet.
_YAML_LIST = re.compile(rf"^ *({'|'.join(_LIST_KEYS)}):", re.MULTILINE)
_FAIRSEQ_FIRST = ["<blank>", "<pad>", "</s>", "<unk>"]  # Its CTC takes <s> as the blank.
_SENTENCEPIECE_START = re.compile(rb"\n[^\0]\n[^\0].{1,99}?\x15", re.DOTALL)


class Listing(NamedTuple):
    """The token of each column, and whatever else their source tells."""

    names: list[str]
    blank: str | int | None = None
    marks: Marks | None = None


def read_tokens(path: Path) -> Listing:
    with open_input(path) as stream, located(path):
        head = stream.peek(128)
        if _SENTENCEPIECE_START.match(head):
            return Listing(_sentencepiece_names(stream.read()))
        if head[257:262] == b"ustar":
            raise KjuicerError("this is an archive, such as .nemo; give its model_config.yaml")
        try:
            with decoded_text(stream) as decoded:
                text = decoded.read()
            text.encode()
        except UnicodeError:
            raise KjuicerError(f"the text {undecodable()}") from None
        return _parsed(text)


def _parsed(text: str) -> Listing:
    if re.match(r'\s*[\[{]\s*"', text):
        try:
            return listing_of(json.loads(text))
        except (ValueError, RecursionError) as error:
            raise KjuicerError(f"the JSON is not valid: {error}") from None
    if _YAML_LIST.search(text):
        return _of_yaml(text)
    lines = re.split(r"\r\n?|\n", text.rstrip("\r\n"))
    filled = [line for line in lines if line.strip(" \t")]
    if filled and all(numbered := [_NUMBERED_LINE.fullmatch(line) for line in filled]):
        return _of_numbered(
            [(match[1].lstrip(" \t") or " ", int(match[2])) for match in numbered if match]
        )
    if filled and all(scored := [_SCORED_LINE.fullmatch(line) for line in filled]):
        return Listing([match[1] for match in scored if match])
    if any(line.startswith("=====") for line in filled) and " => " in filled[0]:
        return _of_label_encoder(filled)
    return Listing([line.rstrip(" \t") or line for line in lines])


def listing_of(content: Any) -> Listing:
    """Of a list, a dict from token to column, or a parsed tokenizer.json or alphabet.json."""
    if not isinstance(content, Mapping):
        return Listing(list(content))
    if isinstance(content.get("model"), Mapping) and "added_tokens" in content:
        return _of_tokenizer(content)
    for key in _LIST_KEYS:
        if isinstance(content.get(key), list):
            return Listing(content[key])
    if not all(isinstance(column, Integral) for column in content.values()):
        raise KjuicerError(
            "expected a column's number for each token; "
            "of a vocabulary with many languages, pass one language's part"
        )
    return Listing(_in_order([*content.items()]))


def _of_tokenizer(content: Mapping[str, Any]) -> Listing:
    try:
        own = content["model"]["vocab"]
        pairs = own.items() if isinstance(own, dict) else ((x[0], i) for i, x in enumerate(own))
        by_column = {column: name for name, column in pairs}
        by_column |= {token["id"]: token["content"] for token in content["added_tokens"]}
        names = _in_order([(name, column) for column, name in by_column.items()])
        return Listing(names, marks=marks_of_decoder(content.get("decoder")))
    except (LookupError, TypeError, AttributeError):
        raise KjuicerError("expected a tokenizer.json as Hugging Face writes it") from None


def _in_order(pairs: Sequence[tuple[str, int]]) -> list[str]:
    names = []
    for column, (name, number) in enumerate(sorted(pairs, key=lambda pair: pair[1])):
        if number != column:
            raise KjuicerError(
                f"the token {name!r} has the number {number}, where {column} is due; "
                "number the tokens from 0, with no gap or repeat"
            )
        names.append(name)
    while names and _DISAMBIGUATION.fullmatch(str(names[-1])):  # k2's tokens.txt ends in these.
        names.pop()
    return names


def _of_numbered(pairs: list[tuple[str, int]]) -> Listing:
    """In fairseq's dictionary the numbers are counts: they never rise, and none is 0."""
    numbers = [number for _, number in pairs]
    if len(pairs) > 1 and min(numbers) > 0 and numbers == sorted(numbers, reverse=True):
        return Listing([*_FAIRSEQ_FIRST, *(name for name, _ in pairs)])
    return Listing(_in_order(pairs))


def _of_label_encoder(lines: list[str]) -> Listing:
    """SpeechBrain's: labels and their numbers, a rule, and then settings."""
    rule = next(place for place, line in enumerate(lines) if line.startswith("====="))
    try:
        pairs = [tuple(map(ast.literal_eval, x.strip().rsplit(" => ", 1))) for x in lines[:rule]]
        settings = dict(line.strip().split(" => ", 1) for line in lines[rule + 1 :])
        blank = ast.literal_eval(settings.get("'blank_label'", "None"))
        return Listing(_in_order([(str(name), int(number)) for name, number in pairs]), blank)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        raise KjuicerError("expected SpeechBrain's lines of 'label' => number") from None


def _of_yaml(text: str) -> Listing:
    """NeMo's model_config.yaml or ESPnet's config.yaml. Every value is read as plain text."""
    import yaml

    try:
        content = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise KjuicerError(f"the YAML is not valid: {str(error).splitlines()[0]}") from None
    # A hybrid model of NeMo's keeps its CTC head apart.
    for keys in (("aux_ctc", "decoder"), ("decoder",), ()):
        part = content
        for key in keys:
            part = part.get(key) if isinstance(part, dict) else None
        for key in _LIST_KEYS if isinstance(part, dict) else ():
            if isinstance(part.get(key), list) and part[key]:
                return Listing(part[key])
    raise KjuicerError(f"expected a list of tokens as {', '.join(_LIST_KEYS)}")


def _sentencepiece_names(data: bytes) -> list[str]:
    """A SentencePiece model is a protocol buffer. It starts with a record for each piece, whose
    first field is the text. Both have the tag 10 and then a length.
    """

    def field(offset: int) -> tuple[int, int]:
        size = 0
        for count in range(4):
            size |= (data[offset + 1 + count] & 127) << 7 * count
            if data[offset + 1 + count] < 128:
                break
        return offset + 2 + count, offset + 2 + count + size

    names, offset = [], 0
    try:
        while data[offset] == 10:
            start, offset = field(offset)
            names.append(data[slice(*field(start))].decode())
    except (IndexError, UnicodeError):
        raise KjuicerError("the SentencePiece model is truncated or corrupt") from None
    return names
