"""Seeded damage to a file, for the fuzz tests of the readers."""

import os
import random
from collections.abc import Iterator, Sequence

CASES = int(os.environ.get("INTERCELL_FUZZ_CASES", "100"))  # per sample file


def mutations(sample: bytes, words: Sequence[bytes]) -> Iterator[bytes]:
    """Yield `CASES` damaged copies. `words` are pieces of the form's own syntax."""
    for case in range(CASES):
        rng, content = random.Random(case), bytearray(sample)
        for _ in range(rng.choice((1, 1, 2, 5))):
            at, length = rng.randrange(len(content) + 1), rng.randint(1, 12)
            word, other = rng.choice(words), rng.randrange(len(sample))
            replaced, piece = rng.choice(
                [
                    (1, bytes([sample[min(at, len(sample) - 1)] ^ 1 << rng.randrange(8)])),
                    (1, rng.randbytes(1)),
                    (len(word), word),
                    (len(word), word),
                    (length, sample[other : other + length]),
                    (0, word),
                    (rng.choice((length, length, len(content))), b""),
                ]
            )
            content[at : at + replaced] = piece
        yield bytes(content)
