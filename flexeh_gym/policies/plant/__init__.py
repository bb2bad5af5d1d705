"""Running a real plant with a policy."""
