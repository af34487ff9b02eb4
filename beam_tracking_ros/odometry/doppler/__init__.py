"""Odometry from automotive and single-chip radars, whose sparse clouds have Doppler."""
