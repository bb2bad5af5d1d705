"""The second stage: from a table to values over intervals of UTC."""
