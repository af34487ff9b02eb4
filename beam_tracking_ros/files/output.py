"""Outputs that appear whole or not at all, and never replace earlier results."""

import glob
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import InputError


@contextmanager
def new_folder(path: Path, taken_by: Collection[str] = ("*",)) -> Iterator[Path]:
    """Yield a folder to fill, whose content is `path`'s once the block ends without an error.

    A folder that exists is refused at once if it holds a name that matches one of `taken_by`.
    """
    _refuse_if_taken(path, taken_by)
    with _draft_beside(path) as draft:
        yield draft
        if path.exists():  # It may be a mount point, or a shell's working directory.
            items = list(draft.iterdir())
            _refuse_if_taken(path, [glob.escape(item.name) for item in items])
            for item in items:
                item.rename(path / item.name)
        else:
            draft.rename(path)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a file name to write, which becomes `path` once the block ends without an error."""
    if os.path.lexists(path):
        raise InputError(f"{path} already exists; name a new file")
    with _draft_beside(path) as draft:
        yield draft / path.name
        (draft / path.name).rename(path)


@contextmanager
def replaced_file(path: Path) -> Iterator[Path]:
    """Like `new_file`, for a file that is derived from results and so may be made again."""
    with _draft_beside(path) as draft:
        yield draft / path.name
        (draft / path.name).replace(path)


@contextmanager
def _draft_beside(path: Path) -> Iterator[Path]:
    home = path if os.path.isdir(path) else path.parent  # noqa: PTH112
    draft = home / f".{path.name[:40]}.partial-{secrets.token_hex(4)}"
    try:
        draft.mkdir(parents=True)
        yield draft
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _refuse_if_taken(path: Path, patterns: Collection[str]) -> None:
    if os.path.lexists(path) and not os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{path} is not a folder; name a new one")
    for pattern in patterns:
        for name in glob.iglob(pattern, root_dir=path):  # noqa: PTH207
            raise InputError(f"{path} already holds {name}, which is kept; name a new folder")
