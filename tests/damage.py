"""Seeded damage to a file's bytes."""

import numpy as np

_SPLICES = [b"-", b"0", b"9" * 12, b"9" * 30, b"e9", b"nan", b".", b",", b"\n", b" ", b"\xff" * 4]


def damaged_copies(data, count, seed=0):
    """Cut, with a bit or a byte changed, with bytes lost, or with some put in."""
    rng = np.random.default_rng(seed)
    # Padding would take most of the hits.
    places = np.flatnonzero(np.convolve(np.frombuffer(data, np.uint8) > 0, [1] * 5, "same"))
    for number in range(count):
        at = rng.choice(places)
        start, old, rest = data[:at], data[at], data[at + 1 :]
        yield [
            start,
            start + bytes([old ^ 1 << rng.integers(8)]) + rest,
            start + bytes([rng.integers(256)]) + rest,
            start + rest[rng.integers(20) :],
            start + _SPLICES[rng.integers(len(_SPLICES))] + rest,
        ][number % 5]
