"""False indication probabilities of the Mitigating System Performance Index.

Names load on first use, so that importing the package does not import JAX. Type checkers read
them from `__init__.pyi`.
"""

from importlib import import_module
from typing import Any

from mspi_jax.version import __version__ as __version__

_EXPORTS = {
    "analyses.assess": ("Assessment", "assess"),
    "analyses.calibrate": ("Calibration", "calibrate"),
    "analyses.compare": ("Comparison", "compare"),
    "analyses.detect": ("Detection", "detect"),
    "analyses.forecast": ("Forecast", "forecast"),
    "analyses.frontier": ("Frontier", "frontier"),
    "analyses.index_model": ("IndexModel",),
    "files.result_workbook": ("write_workbook",),
    "analyses.smooth_errors": ("SmoothErrors",),
    "analyses.track": ("Tracking", "track"),
    "analyses.pool": ("Pooling", "pool"),
    "files.records": ("read_records",),
    "files.fleet": ("read_fleet",),
    "files.open_psa": ("write_open_psa",),
    "fleet.hierarchical": ("hierarchical_moments",),
    "analyses.sweep": ("Sweep", "sweep"),
    "analyses.update": ("Update", "update"),
    "index.colours": ("Thresholds",),
    "errors": (
        "ConvergenceError",
        "InputError",
        "InputWarning",
        "LimitError",
        "MspiError",
        "PriorError",
        "SetupError",
    ),
    "families.base": ("Prior",),
    "families.conjugate": ("Beta", "Gamma"),
    "families.functions": (
        "cdf",
        "density",
        "log_density",
        "log_marginal_likelihood",
        "marginal_likelihood",
        "posterior_density",
        "posterior_mean",
        "posterior_quantile",
        "posterior_sd",
        "quantile",
        "sample",
    ),
    "families.logcauchy": ("LogCauchy",),
    "families.lognormal": ("LogNormal",),
    "families.mixture": ("Mixture",),
    "files.log": ("read_log",),
    "files.prior": ("read_prior", "write_prior"),
    "files.system": ("example_system", "read_system", "read_systems"),
    "growth.log": ("FailureLog",),
    "families.prior_set": ("PriorSet",),
    "families.recipes": ("Recipe",),
    "results": ("Table",),
    "index.rules": ("Rules",),
    "families.link": ("Link",),
    "families.quadrature": ("Landmark",),
    "index.system": ("Mode", "System"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
_SUBPACKAGES = ("bands", "figures")

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
