"""Each link's stream of standard normals: the SFC64 generator under Marsaglia and Tsang's ziggurat.

A stream gives the numbers of NumPy's `Generator(SFC64).standard_normal` from the same four words of
state. It is drawn here because NumPy's takes over twice as long, and cannot be held in an array.
"""

import math

import numpy as np
from numpy import uint64

from mmw_gym._jit import inlined, kernel

STATE_WORDS = 4
Words = tuple[uint64, uint64, uint64, uint64]

_LAYERS = 256
_TAIL = 3.6541528853610088
"""Where the tail must start for that many layers of equal area to end at the top."""


def _edges() -> np.ndarray:
    """Each layer's width. Layer 0 is the base with the tail, and the others run from the top."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    for _ in range(_LAYERS - 2):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([area / height, *reversed(edges)])


_OUTER = _edges()
_INNER = np.array([_TAIL, 0, *_OUTER[1:-1]])
"""Up to here a layer lies wholly under the density."""
_FLOOR, _CEILING = np.exp(-(_OUTER**2) / 2), np.exp(-(_INNER**2) / 2)


@inlined
def _next(words: Words) -> tuple[uint64, Words]:
    a, b, c, counter = words
    bits = a + b + counter
    turned = (c << uint64(24)) | (c >> uint64(40))
    return bits, (b ^ (b >> uint64(11)), c + (c << uint64(3)), turned + bits, counter + uint64(1))


@inlined
def _uniform(words: Words) -> tuple[float, Words]:
    bits, words = _next(words)
    return np.int64(bits >> uint64(11)) * 2.0**-53, words


@inlined
def _beyond_tail(words: Words) -> tuple[float, Words]:
    while True:
        first, words = _uniform(words)
        second, words = _uniform(words)
        excess = -np.log1p(-first) / _TAIL
        if -2 * np.log1p(-second) > excess**2:
            return _TAIL + excess, words


@kernel
def fill_normals(streams: np.ndarray, link: int, out: np.ndarray) -> None:
    """Fill `out` from the stream whose state is `streams[link]`, and move that on."""
    words = streams[link, 0], streams[link, 1], streams[link, 2], streams[link, 3]
    filled = 0
    while filled < len(out):
        drawn, words = _next(words)
        bits = np.int64(drawn)  # from the lowest: 8 for the layer, the sign, 52 for the place
        layer, sign = bits & (_LAYERS - 1), (bits >> 8) & 1
        x = ((bits >> 9) & (2**52 - 1)) * 2.0**-52 * _OUTER[layer]
        if x >= _INNER[layer]:
            if layer == 0:
                x, words = _beyond_tail(words)
                sign = (bits >> 17) & 1
            else:
                share, words = _uniform(words)
                height = _FLOOR[layer] + share * (_CEILING[layer] - _FLOOR[layer])
                if height >= np.exp(-(x**2) / 2):
                    continue
        out[filled] = x * (1 - 2 * sign)
        filled += 1
    streams[link, 0], streams[link, 1], streams[link, 2], streams[link, 3] = words
