"""Text files, however they were saved."""

import codecs
from pathlib import Path

from ..core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A whole file, unless it is missing, unreadable or past the limit."""
    try:
        with path.open("rb") as file:
            # A read allocates all that it asks for. A pipe holds more than its size says.
            size = path.stat().st_size
            content = b"" if size > max_bytes else file.read(size + 1)
            if len(content) > size:
                content += file.read(max_bytes - size)
            if max(len(content), size) > max_bytes:
                raise InputError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return content


def read_text(path: Path, max_bytes: int = 256 * 2**20) -> str:
    """A file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark and any line ends."""
    content = read_bytes(path, max_bytes)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:2].count(0) == 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{content[error.start]:02x} is not Unicode text; "
            "save the file as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
