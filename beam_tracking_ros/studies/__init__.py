"""The experiments behind the manual's figures. Only `cli/study.py` imports them.

Private: the public names are those of `beam_tracking_ros` itself.
"""

# Each study's name on the command line, and its module, which has a `run(options)`.
MODULES = {
    "attitude": "system.attitude",
    "city": "system.city",
    "deepsense": "system.deepsense",
    "handset": "papers.handset",
    "map-at": "papers.map_at",
    "monopulse": "papers.monopulse",
    "particle": "papers.particle",
    "position": "system.position",
    "ranging": "system.ranging",
    "sensors": "system.sensors",
    "spebt": "papers.spebt",
}
