"""A program written against a release keeps working. local/record_release.py records each one.

Additions pass: new names, members, flags and choices, new optional arguments, wider limits, and an
argument that becomes optional. Removals and changed defaults fail.
"""

import copy
import json
import math
from pathlib import Path

import pytest

from local.record_release import interface

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))
# Defaults that gave wrong results. Each may now be None, which stands for the right value.
CORRECTED = {
    "Recognizer.recognize(frame_shift)": "0.01 was wrong for features with another shift",
    "Recognizer(device)": "'cpu' moved the caller's network",
    "KeywordSpotter(device)": "'cpu' moved the caller's network",
}
# Flags whose default was not that of Kaldi's program, with Kaldi's.
CORRECTED_FLAGS = {"online2-wav-nnet3-latgen-faster --frames-per-chunk": 24}
POSITIONAL = ("positional_only", "positional_or_keyword")
NAMED = ("positional_or_keyword", "keyword_only")


def same_default(old, new):
    """A default that is an object of options may have more fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(name in new and same_default(value, new[name]) for name, value in old.items())
    return old == new


def argument_breaks(place, old, new):
    """Each argument is its name, its kind, and any default."""
    if new is None:
        yield f"{place} can no longer be called"
        return
    matched = []
    for position, (name, kind, *default) in enumerate(old):
        if kind.startswith("var_"):
            found = [a for a in new if a[1] == kind]
        elif kind in POSITIONAL:
            found = [a for a in new[position : position + 1] if a[1] in POSITIONAL]
        else:
            found = new
        if kind in NAMED:
            found = [a for a in found if a[0] == name and a[1] in NAMED]
        matched += found
        if not found:
            yield f"{place}({name}) is gone, or has moved"
        elif default and not any(same_default(default[0], now) for now in found[0][2:]):
            is_corrected = f"{place}({name})" in CORRECTED and found[0][2:] == ["None"]
            if not is_corrected:
                yield f"{place}({name}) had the default {default[0]}"
    for argument in new:
        if argument not in matched and len(argument) == 2 and not argument[1].startswith("var_"):
            yield f"{place}({argument[0]}) is new, and needs a default"


def name_breaks(name, old, new):
    yield from argument_breaks(name, old["arguments"], new["arguments"])
    for base in set(old.get("bases", [])) - set(new.get("bases", [])):
        yield f"{name} is no longer a {base}"
    if old.get("tuple") and old["tuple"] != new.get("tuple"):
        yield f"{name} no longer unpacks as {old['tuple']}"
    for member, arguments in old.get("members", {}).items():
        if member not in new.get("members", {}):
            yield f"{name}.{member} is gone"
        elif arguments is not None:
            yield from argument_breaks(f"{name}.{member}", arguments, new["members"][member])
        elif new["members"][member] is not None:
            yield f"{name}.{member} has become a method"


def counts(arguments):
    """The fewest and the most positional arguments that a command takes."""
    words = arguments.split()
    return sum(word[0] != "[" for word in words), math.inf if "..." in arguments else len(words)


def command_breaks(name, old, new):
    (fewest, most), (now_fewest, now_most) = counts(old["arguments"]), counts(new["arguments"])
    before, after = ([w.strip("[].") for w in c["arguments"].split()] for c in (old, new))
    reordered = [w for w in before if w in after] != [w for w in after if w in before]
    if now_fewest > fewest or now_most < most or reordered:
        yield f"{name} took {old['arguments']}"
    for flag, was in old["flags"].items():
        if (now := new["flags"].get(flag)) is None:
            yield f"{name} {flag} is gone"
            continue
        if now["default"] not in (was["default"], CORRECTED_FLAGS.get(f"{name} {flag}", ...)):
            yield f"{name} {flag} had the default {was['default']}"
        floor, now_floor = (
            max((x.get("minimum", -math.inf), False), (x.get("above", -math.inf), "above" in x))
            for x in (was, now)
        )
        if (
            (now["type"] != was["type"] and (was["type"], now["type"]) != ("int", "float"))
            or now_floor > floor
            or now.get("maximum", math.inf) < was.get("maximum", math.inf)
            or ("choices" in now and not set(was.get("choices", [None])) <= set(now["choices"]))
        ):
            yield f"{name} {flag} takes fewer values"


def breaks(old, new):
    found = []
    for part, compare in (("names", name_breaks), ("commands", command_breaks)):
        for name, was in old[part].items():
            found += (
                compare(name, was, new[part][name]) if name in new[part] else [f"{name} is gone"]
            )
    return found


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_nothing_released_is_broken(release):
    assert breaks(json.loads(release.read_text()), interface()) == []


@pytest.mark.parametrize(
    ("path", "value", "is_break"),
    [
        ("names Recognizer", ..., True),
        ("names Recognizer members recognize", ..., True),
        ("names Recognizer members graph", ..., True),
        ("names Recognizer members new", None, False),
        ("names Recognizer arguments 0", ["model", "positional_or_keyword"], True),
        ("names Recognizer arguments 0", ["model_dir", "positional_or_keyword", "'.'"], False),
        ("names Recognizer arguments 1", ["graph_dir", "positional_or_keyword", "'.'"], True),
        ("names Recognizer arguments 1", ["graph_dir", "keyword_only", "None"], True),
        ("names UtteranceError bases", ["Exception", "BaseException"], True),
        ("commands decode", ..., True),
        ("commands decode arguments", "GRAPH_DIR DATA [DECODE_DIR] [MORE]", False),
        ("commands decode arguments", "GRAPH_DIR DATA DECODE_DIR MORE", True),
        ("commands decode arguments", "DATA GRAPH_DIR DECODE_DIR", True),
        ("commands decode flags --nj", ..., True),
        ("commands decode flags --nj default", 1, True),
        ("commands decode flags --nj minimum", 2, True),
        ("commands decode flags --nj minimum", 0, False),
        ("commands decode flags --engine choices", ["native"], True),
        ("commands decode flags --engine choices", ["native", "k2", "more"], False),
    ],
)
def test_the_comparison_tells_breaks_from_additions(path, value, is_break):
    old = json.loads(RELEASES[0].read_text())
    item = new = copy.deepcopy(old)
    *keys, last = (int(key) if key.isdigit() else key for key in path.split())
    for key in keys:
        item = item[key]
    if value is ...:
        del item[last]
    else:
        item[last] = value
    assert bool(breaks(old, new)) == is_break
