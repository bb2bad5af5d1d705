"""The policy base classes, the information that a policy receives, and the episode loop."""
