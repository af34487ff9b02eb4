"""Odometry from a spinning radar, or from Doppler radars.

Private: the public names are those of `beam_tracking_ros` itself.
"""
