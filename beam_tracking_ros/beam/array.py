"""Forwards to `antenna.array`."""

from .antenna.array import AntennaArray, ArrayParams

__all__ = ["AntennaArray", "ArrayParams"]
