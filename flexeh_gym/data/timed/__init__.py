"""Stage two of reading: from a table to values over intervals in UTC."""
