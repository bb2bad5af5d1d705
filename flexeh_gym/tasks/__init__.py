"""Tasks: a hub, its days and their splits."""
