"""Characteristic functions, and the sums over them that bound a probability.

Values are measured in turns of the period, so a law's characteristic function is
φ(k) = Σ mass·exp(2πi k turns) at whole frequencies k. A kernel takes a *chunk* of them at a time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mspi_jax.numerics.arrays import with_row
from mspi_jax.numerics.devices import apart
from mspi_jax.numerics.special import sine_of_turns

FLOOR = 1e-8
"""A factor nearer to 0 than this is moved to it, where it must be divided out of a difference."""

Sums = Float[Array, "*laws 2*cuts"]
"""For each cut the mean of Vaaler's polynomial, and then for each cut the bound on its error."""


class Phi(NamedTuple):
    """A characteristic function in two real arrays, since XLA does not vectorise complex ones."""

    real: Float[Array, "*laws chunk"]
    imag: Float[Array, "*laws chunk"]

    def each(self, function: Callable[..., Array], *more: Any) -> "Phi":
        return Phi(function(self.real, *more), function(self.imag, *more))

    def plus(self, other: "Phi", scale: Any = 1.0) -> "Phi":
        return Phi(self.real + scale * other.real, self.imag + scale * other.imag)

    def times(self, other: "Phi") -> "Phi":
        return Phi(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def inverse(self) -> "Phi":
        scale = 1 / (self.real**2 + self.imag**2)
        return Phi(self.real * scale, -self.imag * scale)

    def floored(self) -> "Phi":
        small = self.real**2 + self.imag**2 < FLOOR**2
        return Phi(jnp.where(small, FLOOR, self.real), self.imag)

    def with_row(self, new: "Phi", at: Array) -> "Phi":
        return Phi(with_row(self.real, new.real, at), with_row(self.imag, new.imag, at))


class FactorState(NamedTuple):
    """What a kernel remembers of one factor while the cap's cells are struck out.

    `settled` is the φ of the histories that have been dealt with so far. It changes at every step,
    but a factor's state is brought up to date only when one of its own cells is struck.
    """

    law: Phi
    """What is left of the factor's law."""
    slope: Phi
    """The derivative of `settled` in that law."""
    settled: Phi
    """As it stood when the slope was last brought up to date."""

    def packed(self) -> Float[Array, "*laws 6 chunk"]:
        """One array. Where the functions are short, one update of it is quicker than six."""
        return jnp.stack([*self.law, *self.slope, *self.settled], axis=-2)

    @staticmethod
    def unpack(packed: Float[Array, "*laws 6 chunk"]) -> "FactorState":
        return FactorState(*(Phi(packed[..., at, :], packed[..., at + 1, :]) for at in (0, 2, 4)))

    @staticmethod
    def untouched(law: Phi) -> "FactorState":
        return FactorState(law, law.each(jnp.zeros_like), law.each(jnp.zeros_like))

    def slope_now(self, settled: Phi) -> Phi:
        # All that other factors' cells have settled since then is proportional to this law.
        return self.slope.plus(settled.plus(self.settled, -1).times(self.law.floored().inverse()))


class StepWeights(NamedTuple):
    """What turns a chunk of φ into its part of `Sums`."""

    on_real: Float[Array, "2*cuts chunk"]
    on_imag: Float[Array, "2*cuts chunk"]

    @staticmethod
    def of(
        start: Array, cuts: Float[Array, " cuts"], k: Float[Array, " chunk"], frequencies: Array
    ) -> "StepWeights":
        """For the step that is 1 from `start` to each cut, at those `k` below `frequencies`."""
        angles = apart(lambda: jnp.hstack([0.5 / frequencies, start, cuts]))[:, None] * k
        cosines, sines = apart(lambda: wave(angles))
        cotangent, cosines, sines = cosines[0] / sines[0], cosines[1:], sines[1:]
        # Vaaler's taper πt(1 - t)cot(πt) + t, at t = k/frequencies, on the step's series 1/(πk).
        fejer = jnp.maximum(frequencies - k, 0) / frequencies**2
        taper = fejer * cotangent + 1 / (np.pi * frequencies)
        taper = jnp.where((k > 0) & (k < frequencies), taper, 0)
        step = jnp.where(k > 0, taper * (sines[1:] - sines[0]), cuts[:, None] - start)
        # The error is at most a Fejér kernel at each end of the step.
        fejer *= jnp.where(k > 0, 1, 0.5)  # Every other k counts for -k too.
        on_real = step, fejer * (cosines[0] + cosines[1:])
        on_imag = taper * (cosines[0] - cosines[1:]), fejer * (sines[0] + sines[1:])
        return StepWeights(jnp.vstack(on_real), jnp.vstack(on_imag))

    def sums(self, phi: Phi) -> Sums:
        return jnp.inner(phi.real, self.on_real) + jnp.inner(phi.imag, self.on_imag)


def cosine(turns: Array) -> Array:
    """cos(2π turns)."""
    return sine_of_turns(0.25 - abs(turns - jnp.rint(turns)))


def wave(turns: Array) -> Phi:
    """exp(2πi turns)."""
    return Phi(cosine(turns), cosine(turns - 0.25))
