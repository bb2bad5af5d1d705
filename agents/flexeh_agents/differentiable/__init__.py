"""The hub as a function that torch can differentiate."""
