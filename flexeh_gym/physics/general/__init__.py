"""One period of any hub, as a small linear or quadratic program that is solved exactly."""
