"""Finds a source that disagrees with the others, and the slip of convention that explains it."""
