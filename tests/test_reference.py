"""The generated pages of the manual say what the code says."""

from local.reference import pages


def test_no_generated_page_is_stale():
    stale = [path.name for path, text in pages().items() if path.read_text("utf-8") != text]
    assert not stale, "run: python local/reference.py"
