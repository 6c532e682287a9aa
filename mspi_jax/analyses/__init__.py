"""One verb a file, each with the result that it returns."""
