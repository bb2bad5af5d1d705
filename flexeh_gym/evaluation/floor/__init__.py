"""The floor: a lower bound on the mean cost of every policy that does not know the future."""
