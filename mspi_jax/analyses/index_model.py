"""`IndexModel`: colour probabilities as an array, for programs that use JAX's transformations."""

from jaxtyping import ArrayLike

from mspi_jax import defaults
from mspi_jax.files import inputs
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.rules import NO_RULES, Rules
from mspi_jax.model.pure import ColourProbabilities, Model


class IndexModel:
    """The probability of each colour, for each of some `systems`, as a function of their priors.

    Build it once, outside any transformation. `treatment`, `rules`, `thresholds`, `degraded` and
    `tolerance` are as in `compare`. `scenarios` has the names of each system's scenarios, and
    `notes` say which were left out.

    `sampled` is true if some system has too many histories to list. Its smoothed probabilities
    then rest on a sample drawn from `seed`, and their error is four standard errors.
    """

    def __init__(
        self,
        systems: inputs.SystemsLike = None,
        *,
        treatment: str = defaults.TREATMENT,
        rules: Rules = NO_RULES,
        thresholds: Thresholds = DEFAULT_THRESHOLDS,
        degraded: float = MID_WHITE,
        tolerance: float = defaults.TOLERANCE,
        seed: int = defaults.SEED,
    ):
        self.systems = inputs.as_systems(systems)
        self._model = Model(self.systems, treatment, thresholds, degraded, rules, tolerance, seed)
        names = {case.system: tuple(case.scenarios) for case in self._model.cases}
        self.scenarios = tuple(names.get(number, ()) for number in range(len(self.systems)))
        self.notes = tuple(self._model.notes)

    @property
    def sampled(self) -> bool:
        return self._model.sampled

    def __call__(
        self, priors: inputs.PriorLike, temperature: ArrayLike | None = None
    ) -> ColourProbabilities:
        """The probabilities [system, scenario, colour] under `priors`, and their error.

        A call is pure, so it works under `jit` and `vmap`. NaN pads a system that has fewer
        scenarios than another. Under a transformation nothing can be raised, so NaN also stands
        for a prior that does not exist. `error` is the bound that was achieved.

        Sharp probabilities are step functions of a prior, so their derivatives are NaN. With a
        `temperature`, each threshold becomes a logistic curve whose width is that fraction of
        it, and the result is differentiable. `error` then leaves out what the smoothing changes.
        """
        return self._model.colours(inputs.as_prior_set(priors), temperature)
