"""From contribution tables and count probabilities to colour probabilities."""
