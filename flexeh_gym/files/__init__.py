"""Safe writing, and the cache on disk."""
