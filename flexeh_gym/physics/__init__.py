"""The compiled kernel: one period's physics, for any number of hubs at once."""
