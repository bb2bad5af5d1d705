"""The environment of a user: its layers, and playing in them without changing them."""
