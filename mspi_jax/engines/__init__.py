"""The solvers. They take arrays and return arrays, and know nothing of priors or names."""
