"""A run from one date to another without a break, and its bill."""
