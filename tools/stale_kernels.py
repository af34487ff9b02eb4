"""Delete the cached kernels that an edit has made stale.

numba notices a change only in a kernel's own file, but it also compiles in the kernels and the
constants that the file imports. `make setup` and pytest both run this first.
"""

import ast
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "beam_tracking_ros"


def delete_stale_kernels(package: Path = PACKAGE) -> None:
    for index in list(package.rglob("__pycache__/*.nbi")):
        source = index.parents[1] / f"{index.name.partition('.')[0]}.py"
        cached_ns = index.stat().st_mtime_ns
        if not source.exists() or any(f.stat().st_mtime_ns > cached_ns for f in _sources(source)):
            for file in (index, *index.parent.glob(f"{index.stem}.*.nbc")):
                file.unlink(missing_ok=True)


def _sources(file: Path) -> set[Path]:
    """The file, and all of the package's files that it imports, directly or not."""
    found, waiting = {file}, [file]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def _imports(file: Path) -> set[Path]:
    modules = []
    for node in ast.parse(file.read_bytes()).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            module = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            modules += [module, *(module / alias.name for alias in node.names)]
    return {module.with_suffix(".py") for module in modules if module.with_suffix(".py").is_file()}


if __name__ == "__main__":
    delete_stale_kernels()
