"""The built-in hubs and their days."""
