"""The paths that could carry the link, and what is believed of each.

`belief` owns them. A path has a route (`routes`, from `route_finder`), a direction (`geometry`) and
a level (`levels`, relative to the `budget` of a clear path). `measurement` compares pilots with
both.
"""
