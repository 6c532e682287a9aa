"""False indication probabilities of the Mitigating System Performance Index."""
