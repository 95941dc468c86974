"""An LNA writer that follows the format's manual page, and shares nothing with the reader."""

import numpy as np


def lna_bytes(sentences, bits, order="<"):
    """From [frames, classes] log-posteriors."""
    rows = []
    for logs in sentences:
        values = np.floor({8: -24, 16: -5120}[bits] * np.asarray(logs, float)).clip(0, 2**bits - 1)
        flags = [0] * (len(logs) - 1) + [0x80]
        rows.append(np.column_stack([flags, values]))
    return np.concatenate(rows).astype(f"{order}u{bits // 8}").tobytes()


def log_softmax(scores):
    shifted = scores - scores.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))
