"""Forwards to `antenna.measured_codebook`."""

from .antenna.measured_codebook import MeasuredCodebook, Pattern

__all__ = ["MeasuredCodebook", "Pattern"]
