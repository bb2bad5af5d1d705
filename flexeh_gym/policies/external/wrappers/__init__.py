"""Inspecting a user's wrapped environment, and playing episodes in it without changing it."""
