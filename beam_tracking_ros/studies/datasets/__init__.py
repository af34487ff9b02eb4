"""Readers of the datasets that only a study uses."""
