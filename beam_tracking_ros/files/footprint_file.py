"""Buildings' outlines from GeoJSON or OpenStreetMap XML, told apart by their content."""

from pathlib import Path

from ..core.errors import InputError
from ..site.outlines import Outline
from .fields import place
from .geojson_file import geojson_outlines
from .osm_file import osm_outlines
from .text import read_bytes, read_text

MAX_BYTES = 128 * 2**20  # A map is parsed in memory, which takes several times its size.

_PACKED = {
    b"OSMHeader": "is OpenStreetMap PBF; convert it with `osmium cat FILE -o map.osm`",
    b"PK\x03\x04": "is a ZIP archive; unpack it",
    b"\x1f\x8b\x08": "is compressed with gzip; unpack it",
    b"1AY&SY": "is compressed with bzip2; unpack it",
}


def read_outlines(path: Path) -> list[Outline]:
    """Every building of the file, broken or not."""
    content = read_bytes(path, MAX_BYTES)
    for mark, advice in _PACKED.items():
        if mark in content[:32]:
            raise InputError(f"{path} {advice}")
    try:
        text = read_text(path, MAX_BYTES).strip()
    except InputError:
        if not content.startswith(b"<?xml"):
            raise
        with place(str(path)):
            return osm_outlines(content)  # It may declare another encoding.
    with place(str(path)):
        if text.startswith("<"):
            return osm_outlines(text)
        if text.startswith(("{", "[", "\x1e")):
            return geojson_outlines(text)
        raise InputError("it is neither GeoJSON nor OpenStreetMap XML")
