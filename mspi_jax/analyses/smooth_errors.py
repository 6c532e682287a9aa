"""The smooth objective, for users who differentiate a loss of their own."""

from collections.abc import Mapping

from jaxtyping import ArrayLike

from mspi_jax import defaults
from mspi_jax.errors import InputError
from mspi_jax.files import inputs
from mspi_jax.index.arguments import scenario_weights
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.rules import NO_RULES, Rules
from mspi_jax.model.pure import Model
from mspi_jax.numerics.arrays import Scalar

_TOLERANCE = 1e-2
"""This only sets how rare a history may be and still be listed: here 1e-9."""


class SmoothErrors:
    """The false positive rate and mean miss of a `system`, as a function of its priors.

    Build it once, outside any transformation; `treatment`, `thresholds`, `degraded`, `weights` and
    `rules` are as in `calibrate`. Calls are pure: they work under `jit`, `vmap` and `grad`, where a
    prior that does not exist gives NaN values and gradients. `sampled` is true if the system is too
    large to list its histories, so that the figures rest on a sample of them drawn from `seed`.
    """

    def __init__(
        self,
        system: inputs.SystemsLike = None,
        *,
        treatment: str = defaults.TREATMENT,
        thresholds: Thresholds = DEFAULT_THRESHOLDS,
        degraded: float = MID_WHITE,
        weights: Mapping[str, float] | None = None,
        rules: Rules = NO_RULES,
        seed: int = defaults.SEED,
    ):
        one = inputs.as_one_system(system, "this analysis")
        self._model = Model([one], treatment, thresholds, degraded, rules, _TOLERANCE, seed)
        if (shares := self._model.cases[0].shares(scenario_weights([one], weights))) is None:
            raise InputError("no degraded scenario that can happen has a weight above 0")
        self._shares, self.sampled = shares, self._model.sampled

    def __call__(
        self,
        priors: inputs.PriorLike,
        temperature: ArrayLike | None = 0.05,
        *,
        margin: ArrayLike = 0.0,
    ) -> tuple[Scalar, Scalar]:
        """The false positive rate and mean miss of `priors`, with the white threshold smoothed.

        `temperature` is the step's width as a fraction of the threshold. None makes it sharp, and
        then there is no gradient: it is NaN. False positives are counted at a threshold lowered
        by the fraction `margin`.
        """
        chosen = inputs.as_prior_set(priors)
        lowered = stated = self._model.colours(chosen, temperature, bounded=False)
        if not isinstance(margin, float) or margin:
            lowered = self._model.colours(chosen, temperature, 1 - margin, bounded=False)
        return 1 - lowered.probabilities[0, 0, 0], stated.probabilities[0, :, 0] @ self._shares
