"""A plant through time: its records, its windows so far, and those to come."""
