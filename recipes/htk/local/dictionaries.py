"""AN4's words as HTK dictionaries: DATA/local/cmudict.dic, and DATA/local/shuffled.dic.

A word that CMUdict lacks has AN4's pronunciation, with every vowel stressed. The shuffled one
gives each word another's pronunciations, which shows what a recognizer gets right by chance.
"""

import random
import re
import sys
from pathlib import Path

from preparation import cmu_dictionary, main, read_pronunciations


def quoted(word: str) -> str:
    """To HTK, a backslash or a leading quotation mark needs an escape."""
    return re.sub(r"""\\|^["']""", r"\\\g<0>", word)


def prepare(corpus: Path, data: Path) -> None:
    cmu, own = cmu_dictionary(), read_pronunciations(corpus / "etc" / "an4.dic")
    lexicon = {
        word: cmu.get(word) or [[p + "1" * (p[0] in "AEIOU") for p in one] for one in spellings]
        for word, spellings in sorted(own.items())
    }
    if lacking := [word for word in lexicon if word not in cmu]:
        print("Not in CMUdict:", *lacking, file=sys.stderr)
    order = random.Random(0).sample(list(lexicon), len(lexicon))
    for name, donors in (("cmudict", order), ("shuffled", order[1:] + order[:1])):
        lines = [
            " ".join([quoted(word), *phones, "sp\n"])
            for word, donor in zip(order, donors, strict=True)
            for phones in lexicon[donor]
        ]
        (data / "local" / f"{name}.dic").write_text("".join(sorted(lines)), encoding="utf-8")


if __name__ == "__main__":
    main(prepare)
