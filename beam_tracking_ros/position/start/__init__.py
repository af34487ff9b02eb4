"""Finds the pose at the start, and again when it has been lost."""
