"""Running functions and other libraries' agents, in a user's own environment and wrappers."""
