"""The IMU datasets."""
