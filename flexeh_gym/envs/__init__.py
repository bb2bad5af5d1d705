"""The Gymnasium environments. Each wraps a `Batch`, whose sub-environments are called lanes."""
