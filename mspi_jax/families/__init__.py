"""Prior distributions of one failure probability or rate, one family a file."""
