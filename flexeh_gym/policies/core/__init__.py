"""What a policy is, what it is told, and the driver that plays it."""
