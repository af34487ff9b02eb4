"""Recorded beam sweeps, for calibration."""
