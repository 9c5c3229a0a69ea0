"""Random numbers as pure functions of a counter, so that any worker or GPU thread draws the same ones."""

import gzip
import math
import zlib
from contextlib import suppress
from functools import cache

import numpy as np
from numpy import float32, int32, uint32, uint64

from pricing.numerics import kernel_cache, polynomials
from pricing.numerics.jit import inline

SOBOL_DIMENSIONS = 32
SOBOL_POINTS = 4096  # a longer run scrambles the same points again, so memory stays flat

Words = tuple[uint32, uint32, uint32, uint32]
_ROOT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))

# Philox's published constants: the multipliers of a round, and what each round adds to the key's halves.
_MULTIPLIER_0, _MULTIPLIER_2 = 0xD2511F53, 0xCD9E8D57
_KEY_STEP_LOW, _KEY_STEP_HIGH = 0x9E3779B9, 0xBB67AE85
_MANTISSA_BITS = 23  # of a single


@inline
def _round(words: Words, key_low: uint32, key_high: uint32) -> Words:
    first = uint64(_MULTIPLIER_0) * uint64(words[0])
    second = uint64(_MULTIPLIER_2) * uint64(words[2])
    return (
        uint32(uint32(second >> uint64(32)) ^ words[1] ^ key_low),
        uint32(second),
        uint32(uint32(first >> uint64(32)) ^ words[3] ^ key_high),
        uint32(first),
    )


@inline
def _two_rounds(words: Words, seed: int, done: int) -> Words:
    """The two rounds that follow the `done` so far."""
    key_low = (seed & 0xFFFFFFFF) + done * _KEY_STEP_LOW
    key_high = (seed >> 32) + done * _KEY_STEP_HIGH
    words = _round(words, uint32(key_low), uint32(key_high))
    return _round(words, uint32(key_low + _KEY_STEP_LOW), uint32(key_high + _KEY_STEP_HIGH))


@inline
def philox(a: int | uint64, b: int, c: int, d: int, seed: int) -> Words:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): four random words for the counter (a, b, c, d)."""
    words = _two_rounds((uint32(a), uint32(b), uint32(c), uint32(d)), seed, 0)
    words = _two_rounds(_two_rounds(words, seed, 2), seed, 4)
    return _two_rounds(_two_rounds(words, seed, 6), seed, 8)


@inline
def _swap(x: uint32, mask: int, width: int) -> uint32:
    """Exchange each field of `width` bits under the mask with the one above it."""
    return uint32(((x >> uint32(width)) & uint32(mask)) | uint32((x & uint32(mask)) << uint32(width)))


@inline
def reverse_bits(x: uint32) -> uint32:
    x = _swap(_swap(_swap(x, 0x55555555, 1), 0x33333333, 2), 0x0F0F0F0F, 4)
    return _swap(_swap(x, 0x00FF00FF, 8), 0x0000FFFF, 16)


@inline
def scramble(reversed_point: uint32, key: Words) -> uint32:
    """A nested scrambling by hashing (Laine and Karras 2011).

    Sums and products carry only upwards, so on the reversed bits each digit is permuted by those before
    it. Every stage is one-to-one and the first adds a random word, so the result is exactly uniform.
    """
    x = uint32(reversed_point + key[0])
    x = uint32(x ^ uint32(x * uint32(key[1] << uint32(1))))
    x = uint32(x * uint32(key[2] | uint32(1)) + key[3])
    return reverse_bits(uint32(x ^ uint32(x * uint32(0x9E3779B6))))


@cache
def sobol_points() -> np.ndarray:
    """Unscrambled points over (dimension, point), with their bits reversed.

    They are kept on disk, which spares each worker the import of `scipy.stats`. gzip's checksum finds any damage.
    """
    file = kernel_cache.cache_folder() / "sobol_points.gz"
    with suppress(OSError, EOFError, ValueError, zlib.error):
        stored = np.frombuffer(gzip.decompress(file.read_bytes()), uint32)
        return stored.reshape(SOBOL_DIMENSIONS, SOBOL_POINTS).copy()
    points = _make_sobol_points()
    with suppress(OSError):
        file.write_bytes(gzip.compress(points.tobytes(), compresslevel=1, mtime=0))
    return points


def _make_sobol_points() -> np.ndarray:
    from scipy.stats import qmc  # it takes most of a second to import

    points = (qmc.Sobol(SOBOL_DIMENSIONS, scramble=False).random(SOBOL_POINTS).T * 2.0**32).astype(uint32)
    reversed_bits = sum(((points >> bit) & 1) << (31 - bit) for bit in range(32))
    return np.ascontiguousarray(reversed_bits, uint32)


@inline
def log_single(x: float32) -> float32:
    """ln x in single precision, from x = 2^exponent × (1 + fraction) with 1 + fraction between √½ and √2."""
    bits = float32(x).view(np.int32)
    exponent = int32(int32(bits - int32(_ROOT_HALF_BITS)) >> int32(_MANTISSA_BITS))
    fraction = int32(bits - int32(exponent << int32(_MANTISSA_BITS))).view(np.float32) - float32(1.0)
    return float32(exponent) * float32(math.log(2)) + fraction * polynomials.log1p_ratio(fraction)


@inline
def signed_tail(bits: uint32) -> float32:
    """Twice a uniform word's distance from the nearer end, which keeps the tails; negative at the lower end."""
    upper = int32(bits) < 0
    from_end = int32(~int32(bits)) if upper else int32(bits)
    tail = (float32(from_end) + float32(0.5)) * float32(2.0**-31)
    return tail if upper else -tail


@inline
def normal(signed: float32) -> float32:
    """The normal quantile of a signed tail, to 4e-6."""
    tail = abs(signed)
    root_log_tail = float32(math.sqrt(float32(2.0) - log_single(tail * (float32(2.0) - tail))))
    size = (float32(1.0) - tail) * polynomials.quantile_ratio(root_log_tail - float32(3.0))
    return size if signed > float32(0.0) else -size


@inline
def signed_uniform(bits: uint32) -> float32:
    """A word as a uniform number from −1 to 1, and never 0."""
    return (float32(int32(bits)) + float32(0.5)) * float32(2.0**-31)


@inline
def normal_pair(signed: float32, turn: float32) -> tuple[float32, float32]:
    """Two normals from two signed uniforms, by Box–Muller: cheaper than quantiles, where order does not matter."""
    radius = float32(math.sqrt(abs(float32(2.0) * log_single(abs(signed)))))
    radius = radius if signed > float32(0.0) else -radius  # the sign turns half a circle into a whole one
    return radius * polynomials.cosine(turn * turn), radius * turn * polynomials.sine_ratio(turn * turn)
