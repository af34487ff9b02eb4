"""The spinning radars' datasets."""
