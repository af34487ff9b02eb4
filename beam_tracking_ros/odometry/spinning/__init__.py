"""Odometry from a spinning radar: strongest returns, oriented surfaces and registration."""
