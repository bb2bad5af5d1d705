"""Building a task from a base, a task file and a user's data."""
