"""A plan carried out with no ROS, on two cores where there are two.

Private: the public names are those of `beam_tracking_ros` itself.
"""
