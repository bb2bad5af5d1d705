"""`simulate`: a continuous run from one date to another, and its itemised bill."""
