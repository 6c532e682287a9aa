"""The float64 requirement."""

import jax

from mspi_jax.errors import SetupError


def require_float64() -> None:
    """Refuse to compute in float32, which cannot resolve a failure probability's posterior."""
    if not jax.config.read("jax_enable_x64"):
        raise SetupError(
            "mspi-jax works in float64. Put this line at the start of your program:\n"
            '    import jax; jax.config.update("jax_enable_x64", True)'
        )
