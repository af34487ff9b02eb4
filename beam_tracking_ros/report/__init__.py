"""The metrics, result files and report of a run.

Private: the public names are those of `beam_tracking_ros` itself.
"""
