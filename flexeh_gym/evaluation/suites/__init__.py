"""Scoring policies on many tasks at once, by their saving against no stores."""
