"""Audio that comes in pieces: from a microphone, or from a file too long to hold."""
