"""The Threefry-2x32 generator of Salmon et al. (2011), as straight-line array code.

JAX lowers its own to a rolled loop on the CPU. Written out, the same bits come from one fused,
vectorised loop. Only operators are used, so it runs on NumPy arrays too.
"""

from typing import TypeVar

import numpy as np
from jaxtyping import Array

Words = TypeVar("Words", Array, np.ndarray)

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def threefry(key: Words, high: Words, low: Words) -> tuple[Words, Words]:
    """Two random uint32 words for each 64-bit counter (high, low), under a key of two words."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    x, y = high + schedule[0], low + schedule[1]
    for stage in range(1, 6):
        for bits in _ROTATIONS[(stage - 1) % 2]:
            x = x + y
            y = x ^ ((y << bits) | (y >> (32 - bits)))
        x = x + schedule[stage % 3]
        y = y + schedule[(stage + 1) % 3] + stage
    return x, y
