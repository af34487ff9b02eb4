"""Finds a source that disagrees with the others, and the fault that explains it."""
