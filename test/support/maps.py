"""Maps of a made-up place, written from corners in metres."""

import json

import pymap3d

PLACE = (48.136, 10.07, 0.0)


def latitude_longitude(x, y, place=PLACE):
    return tuple(float(angle) for angle in pymap3d.enu2geodetic(x, y, 0, *place)[:2])


def ring(corners):
    return [latitude_longitude(*corner)[::-1] for corner in (*corners, corners[0])]


def square(west, south, side):
    return [(west, south), (west + side, south), (west + side, south + side), (west, south + side)]


def feature(*rings, **properties):
    geometry = {"type": "Polygon", "coordinates": [ring(corners) for corners in rings]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def geojson(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)


def osm(ways, relations="", place=PLACE):
    """`ways` holds corners and tags by id. A corner that two ways share is one node."""
    nodes = {corner: n for n, corner in enumerate({c for way, _ in ways.values() for c in way}, 1)}
    lines = [
        '<node id="{}" lat="{}" lon="{}"/>'.format(n, *latitude_longitude(*corner, place))
        for corner, n in nodes.items()
    ]
    for name, (corners, tags) in ways.items():
        lines += [f'<way id="{name}">', *(f'<nd ref="{nodes[corner]}"/>' for corner in corners)]
        lines += [*(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()), "</way>"]
    return "\n".join(
        ['<?xml version="1.0" encoding="UTF-8"?>', "<osm>", *lines, relations, "</osm>"]
    )


def closed(corners):
    return [*corners, corners[0]]
