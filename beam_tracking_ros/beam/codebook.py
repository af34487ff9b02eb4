"""Forwards to `antenna.codebook`."""

from .antenna.codebook import Codebook, CodebookParams, Indices, SteeredCodebook

__all__ = ["Codebook", "CodebookParams", "Indices", "SteeredCodebook"]
