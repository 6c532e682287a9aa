"""From systems and priors to the two tables that the engines take."""
