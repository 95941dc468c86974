import pytest

from kjuicer.language.readings import readings


def is_word(written):
    return written.strip(".,!").lower() in {"don't", "hello", "well", "known", "ok"}


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("Hello,", ["Hello,"]),
        ("don't", ["don't"]),
        ("well-known", ["well known"]),
        ("—", [""]),
        ("Dr.", ["doctor", "drive"]),
        ("U.S.A.", ["U S A"]),
        ("BBC", ["B B C", "BBC"]),
        ("7", ["seven"]),
        ("007", ["zero zero seven", "oh oh seven"]),
        ("101", ["one hundred one", "a hundred and one", "one oh one"]),
        ("1984", ["nineteen eighty four", "one thousand nine hundred and eighty four"]),
        ("2,500", ["two thousand five hundred"]),
        ("21st", ["twenty first"]),
        ("1960s", ["nineteen sixties"]),
        ("3.14", ["three point one four"]),
        ("7:05", ["seven oh five"]),
        ("9:00", ["nine", "nine o'clock"]),
        ("$1", ["one dollar"]),
        ("$2.50", ["two dollars and fifty cents", "two fifty"]),
        ("50%", ["fifty percent"]),
        ("R&B", ["R and B"]),
        ("mp3", ["mp three"]),
    ],
)
def test_the_usual_ways_to_say_it_are_among_its_readings(written, said):
    found = [" ".join(way) for way in readings(written, is_word)]
    assert set(said) <= set(found) and len(found) <= 12


def test_numbers_are_read_in_the_locale():
    assert readings("21", is_word, "de") == [("einundzwanzig",)]
