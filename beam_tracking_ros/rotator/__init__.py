"""A mechanical rotator behind Hamlib's `rotctld`: its travel, its protocol and its control loop.

Private: the public names are those of `beam_tracking_ros` itself.
"""
