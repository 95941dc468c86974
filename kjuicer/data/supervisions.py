"""Kaldi's tables as the fields of Lhotse supervisions, and back.

text, utt2spk, spk2gender and utt2lang have fields of their own. Any other spk2NAME or utt2NAME is
NAME among the custom fields. Where that would not tell which table it was, the field keeps the
table's whole name.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from kjuicer.data.kaldi_dir import TABLE_NAME
from kjuicer.data.manifest_files import Item
from kjuicer.data.storage import Segment
from kjuicer.io.spelling import normalized
from kjuicer.io.text import space_name
from kjuicer.log import logger

Tables = dict[str, dict[str, str]]

FEATURE_OPTIONS = "feature_options"  # A cut's custom field: the kind, then the conf file's lines.
CMVN_ENTRY = "cmvn"  # A cut's custom field: its speaker's entry of cmvn.scp.
# These follow from the others, or from the audio and the features.
DERIVED = ("spk2utt", "reco2utt", "utt2dur", "reco2dur", "utt2num_frames")
_FIELDS = {"text": "text", "utt2spk": "speaker", "utt2lang": "language"}
_FIELDS |= {"utt2alignment": "alignment"}
_WIDE_SPACE = re.compile(r"(?<=\S)[^\S\0-\x7f](?=\S)")  # Not ASCII, and between two words.
_GENDERS = {"m": "m", "male": "m", "f": "f", "female": "f"}


def key_of(name: object) -> str:
    """An id as a key of Kaldi's, which cannot hold white space."""
    return "_".join(str(name).replace("\0", " ").split())


def _spell(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return " ".join(text.replace("\0", " ").split())


def _typed(text: str) -> Any:
    """The number, list or mapping that `_spell` wrote as this text, or else the text."""
    with suppress(ValueError, RecursionError):
        value = json.loads(text)
        if value is not None and not isinstance(value, str) and _spell(value) == text:
            json.dumps(value, allow_nan=False)
            return value
    return text


def by_speaker(values: dict[str, str], speaker_of: Mapping[str, str]) -> dict[str, str] | None:
    """The value of each speaker, if all of a speaker's utterances agree."""
    table = {speaker_of.get(utterance, utterance): value for utterance, value in values.items()}
    agree = all(values.get(key) == table.get(speaker) for key, speaker in speaker_of.items())
    return table if agree and speaker_of else None


def _warn_of_spaces(supervisions: Mapping[str, Item]) -> None:
    for key, supervision in supervisions.items():
        if found := _WIDE_SPACE.search(str(supervision.get("text"))):
            logger.warning(
                "%s parts words in the text of %s, and wherever else it occurs; "
                "to keep them one word, replace it with _",
                *(space_name(found[0]), key),
            )
            return


def tables_of(supervisions: Mapping[str, Item], segments: Mapping[str, Segment]) -> Tables:
    _warn_of_spaces(supervisions)
    columns: Tables = {}
    spellings: dict[str, str] = {}  # A speaker keeps its first, whatever the normal form.
    for key, supervision in supervisions.items():
        fields = {name: supervision.get(field) for name, field in _FIELDS.items()}
        speaker = key_of(fields["utt2spk"] if fields["utt2spk"] is not None else "") or key
        fields["utt2spk"] = spellings.setdefault(normalized(speaker), speaker)
        if (gender := supervision.get("gender")) is not None:
            fields["gender"] = _GENDERS.get(str(gender).lower(), gender)
        for name, value in ((supervision.get("custom") or {}) | fields).items():
            if value is not None:
                name = "".join(letter if letter.isalnum() else "_" for letter in str(name))
                columns.setdefault(name, {})[key] = _spell(value)
    speaker_of = columns.get("utt2spk", {})
    tables: Tables = {}
    for name, values in columns.items():
        if not TABLE_NAME.fullmatch(name):
            is_shared = by_speaker(values, speaker_of) is not None
            name = ("spk2" if is_shared else "utt2") + name
        if name.startswith("spk2"):
            values = {speaker_of[key]: value for key, value in values.items()}
        elif name.startswith("reco2"):
            values = {segments[key].recording: value for key, value in values.items()}
        if TABLE_NAME.fullmatch(name) and name not in DERIVED:
            tables.setdefault(name, dict(sorted(values.items())))
    return tables


def fields_of(tables: Tables, segments: Mapping[str, Segment]) -> dict[str, Item]:
    """For each utterance, the fields of its supervision that the tables give."""
    speaker_of = {key: tables.get("utt2spk", {}).get(key, key) for key in segments}
    owners = {"spk": speaker_of, "reco": {key: item.recording for key, item in segments.items()}}
    fields: dict[str, Item] = {key: {} for key in segments}
    for name, table in tables.items():
        level, _, field = name.partition("2")
        owner = owners.get(level, {})
        values = {key: table[owner.get(key, key)] for key in fields if owner.get(key, key) in table}
        like_speakers = f"spk2{field}" in tables or by_speaker(values, speaker_of) is not None
        if level == "reco" or (level == "utt" and like_speakers):
            field = name
        field = _FIELDS.get(name, field)
        for key, value in values.items():
            if name in _FIELDS or field == "gender":
                fields[key][field] = _typed(value) if field == "alignment" else value
            elif name not in DERIVED:
                fields[key].setdefault("custom", {})[field] = _typed(value)
    return fields
