"""The model of the index: from systems and priors to the solvers, and from their arrays to rows."""
