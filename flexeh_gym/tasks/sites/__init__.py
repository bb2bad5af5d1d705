"""The measured sites: which there are, where their files come from, and their tasks."""
