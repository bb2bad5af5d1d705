"""Warnings about likely mistakes in a task."""
