"""The position filter. `filter.py` holds its outline.

Private: the public names are those of `beam_tracking_ros` itself.
"""
