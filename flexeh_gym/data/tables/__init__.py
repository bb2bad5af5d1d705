"""Stage one of reading: from a file's bytes to a table of cells with a header."""
