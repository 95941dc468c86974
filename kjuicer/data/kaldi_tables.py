"""A corpus's tables, in the form that Kaldi's utils/validate_data_dir.sh asks for."""

import re
import unicodedata
from collections.abc import Collection, Mapping

from kjuicer.data.kaldi_audio import KaldiAudio
from kjuicer.data.storage import Storage
from kjuicer.data.supervisions import DERIVED, Tables
from kjuicer.errors import KjuicerError
from kjuicer.log import logger

# The validator wants a line for every key in these, and each value to match.
_POSITIVE = r"(?=.*[1-9])[0-9.]+(e[-+]?[0-9]+)?"
_WARP = r"(0?\.(5[0-9]*[1-9]|[6-9])|1(\.[0-4]|\.?$))[0-9]*"  # Between 0.5 and 1.5.
_CHECKED = {"spk2gender": "[mf]", "spk2warp": _WARP, "utt2warp": _WARP, "utt2lang": ".*"}
_CHECKED |= {"utt2uniq": ".*", "reco2file_and_channel": r"\S+ [AB1]", "vad.scp": ".*"}
_CHECKED |= dict.fromkeys(("utt2dur", "reco2dur", "utt2num_frames"), _POSITIVE)
_RESERVED_WORDS = {"<s>", "</s>", "#0"}
_SIDES = "AB"


def sorts_by_speaker(speaker_of: Mapping[str, str]) -> bool:
    speakers = [speaker_of[key] for key in sorted(speaker_of)]
    return speakers == sorted(speakers)


def prefixed_ids(speaker_of: Mapping[str, str]) -> dict[str, str]:
    """For each utterance, an id that starts with its speaker's and sorts as the speakers do."""
    for mark in "-!":  # The second sorts before any other character that an id may have.
        ids = {
            key: key if key.startswith(speaker + mark) else speaker + mark + key
            for key, speaker in speaker_of.items()
        }
        renamed = {ids[key]: speaker for key, speaker in speaker_of.items()}
        if len(renamed) == len(ids) and sorts_by_speaker(renamed):
            return ids
    raise KjuicerError("no prefix makes the utterances sort as their speakers do; rename them")


def _for_channels(name: str, table: dict[str, str], audio: KaldiAudio) -> dict[str, str]:
    """A table of recordings, with a line for each channel that has become a recording."""
    table = dict(table)
    for new, (old, channel) in audio.origins.items():
        if old in table and name == "reco2file_and_channel" and channel < len(_SIDES):
            table[new] = f"{table[old].partition(' ')[0]} {_SIDES[channel]}"
        elif old in table:
            table[new] = table[old]
    return table


def _complete_text(text: dict[str, str], utterances: Collection[str]) -> dict[str, str]:
    if missing := [key for key in utterances if key not in text]:
        logger.warning(
            "%d utterances, such as %s, have no transcript. They get an empty line in text, which "
            "training and scoring take as silence",
            *(len(missing), missing[0]),
        )
    for key, words in text.items():
        is_control = not words.isprintable() and "Cc" in map(unicodedata.category, words)
        if is_control or not _RESERVED_WORDS.isdisjoint(words.split()):
            logger.warning(
                "Kaldi's scripts refuse <s>, </s>, #0 and control characters in text; "
                "remove them from %s and any other transcript",
                key,
            )
            break
    return dict.fromkeys(missing, "") | text


def kaldi_tables(
    storage: Storage, others: Tables, speaker_of: Mapping[str, str], audio: KaldiAudio
) -> Tables:
    """The tables of `storage` and the `others`, for just the utterances in `speaker_of`."""
    recordings = {audio.segments[key].recording if audio.segments else key for key in speaker_of}
    keys_of = {"spk2": set(speaker_of.values()), "reco": recordings}
    tables: Tables = {}
    for name, table in ({x: storage.table(x) for x in storage.table_names} | others).items():
        keys: Collection[str] = keys_of.get(name[:4], speaker_of)
        if name.startswith("reco2"):
            table = _for_channels(name, table, audio)
        table = {key: value for key, value in table.items() if key in keys}
        if not table or name in ("utt2spk", "spk2utt", "reco2utt"):
            continue
        if name == "text":
            tables[name] = _complete_text(table, keys)
        elif name not in _CHECKED or (
            len(table) == len(keys) and all(re.fullmatch(_CHECKED[name], x) for x in table.values())
        ):
            tables[name] = table
        elif name == "spk2gender":  # Lhotse's name for it, which Kaldi does not check.
            logger.info("Not every speaker is m or f, so the genders go to utt2gender")
            tables["utt2gender"] = {key: table[x] for key, x in speaker_of.items() if x in table}
        elif name not in DERIVED:
            logger.warning(
                "%s lacks lines or has values that Kaldi refuses; writing it as %s.partial",
                *(name, name),
            )
            tables[f"{name}.partial"] = table
    return tables | {"utt2spk": dict(speaker_of)}
