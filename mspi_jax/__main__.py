from mspi_jax.cli.main import run

run()
