"""Choosing the sizes of devices: in hindsight, and then under a policy."""
