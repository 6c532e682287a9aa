"""Special functions, roots and batching: nothing here knows of reliability."""
