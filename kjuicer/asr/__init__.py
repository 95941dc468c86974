"""From audio to words: systems, recognizers, streams and aligners."""
