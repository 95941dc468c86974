"""Seeded synthetic speech: each phone is a buzz or a hiss, through three resonances of its own."""

from dataclasses import dataclass

import numpy as np

RATE = 16000
_WORDS = """ZERO Z IH R OW, ZERO Z IY R OW, OH OW, ONE W AH N, TWO T UW, THREE TH R IY, FOUR F AO R,
    FIVE F AY V, SIX S IH K S, SEVEN S EH V AH N, EIGHT EY T, NINE N AY N, TEN T EH N,
    A EY, A AH, B B IY, C S IY, F EH F, G JH IY, M EH M, Q K Y UW, YES Y EH S, NO N OW, GO G OW,
    START S T AA R T, STOP S T AA P, ENTER EH N T ER, ERASE IH R EY S, ERASE IY R EY S,
    RUBOUT R AH B AW T, REPEAT R IH P IY T, HELP HH EH L P"""
LEXICON = [(word, phones) for word, *phones in map(str.split, _WORDS.split(","))]
WORDS = sorted({word for word, _ in LEXICON})
PHONES = sorted({phone for _, phones in LEXICON for phone in phones})
SILENCE = "SIL"
_UNVOICED = {"F", "HH", "K", "P", "S", "T", "TH"}
# Each phone takes one of four frequencies, in Hz, for each resonance.
_CHOICES = np.array([[300, 500, 750, 1050], [1450, 1850, 2300, 2800], [3500, 4300, 5200, 6300]])
_CODES = np.random.default_rng(0).permutation(4**3)
_RESONANCES = {
    phone: _CHOICES[range(3), np.unravel_index(code, (4, 4, 4))]
    for phone, code in zip(PHONES, _CODES, strict=False)
}


@dataclass(frozen=True)
class Voice:
    """A pitch in Hz, and a factor on all resonances, as from a shorter or longer vocal tract."""

    pitch: float = 120
    stretch: float = 1


def _sound(phone, voice, rng):
    if phone == SILENCE:
        return np.zeros(round(RATE * rng.uniform(0.15, 0.3)))
    size = RATE // 100 * rng.integers(8, 14)
    source = rng.normal(size=size)
    if phone not in _UNVOICED:
        source[:: round(RATE / voice.pitch / rng.uniform(0.95, 1.05))] += 40
    centres = _RESONANCES[phone] * voice.stretch * rng.normal(1, 0.03, 3)
    distances = (np.fft.rfftfreq(size, 1 / RATE)[:, None] - centres) / (60 + centres / 25)
    sound = np.fft.irfft(np.fft.rfft(source) * (1 / (1 + distances**2)).sum(axis=1), size)
    return sound / sound.std() * np.hanning(size) ** 0.25 * rng.uniform(0.04, 0.1)


def say(words, voice, rng):
    """The samples, between -1 and 1, and the phone at each of them."""
    phones = [SILENCE]
    for word in words:
        ways = [way for known, way in LEXICON if known == word]
        phones += ways[rng.integers(len(ways))]
        if rng.random() < 0.3:
            phones.append(SILENCE)
    if phones[-1] != SILENCE:
        phones.append(SILENCE)
    sounds = [_sound(phone, voice, rng) for phone in phones]
    samples = np.concatenate(sounds)
    return samples + rng.normal(0, 0.003, len(samples)), np.repeat(phones, list(map(len, sounds)))
