"""A DeepSense scenario as downloaded: a CSV row a sample, whose cells name small text files."""

from collections import Counter
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from ...files.table import CsvTable
from ...files.text import read_text

_REQUIRED = ("unit1_pwr_60ghz", "unit1_loc", "unit2_loc")
_OPTIONAL = ("unit1_loc_cal", "unit2_loc_cal")
_MAX_ROWS = 200_000
_MAX_SAMPLE_BYTES = 2**16


def read_table(path: Path) -> dict[str, Array]:
    """Rows of numbers by field, in the order of `index`. A sample that cannot be read is NaN."""
    table = CsvTable(path, _REQUIRED)
    if len(table) > _MAX_ROWS:
        raise InputError(f"{path} has {len(table):,} rows; the limit is {_MAX_ROWS:,}")
    fields = {
        field: _column(path, field, table.texts(field))
        for field in (*_REQUIRED, *_OPTIONAL)
        if field in table
    }
    if "seq_index" in table:
        fields["seq_index"] = table.numbers("seq_index", gaps=True)[:, None]
    order = np.argsort(table.numbers("index"), kind="stable") if "index" in table else slice(None)
    return {field: values[order] for field, values in fields.items()}


def _column(path: Path, field: str, names: list[str]) -> Array:
    samples, faults = {}, []
    for name in dict.fromkeys(names):
        try:
            samples[name] = _sample(path.parent / name.replace("\\", "/"))
        except InputError as error:
            faults.append(error)
    if not samples:
        raise InputError(f"{path}: no file that {field} names can be used: {faults[0]}")
    ((width, _),) = Counter(map(len, samples.values())).most_common(1)
    whole = {name: sample for name, sample in samples.items() if len(sample) == width}
    return np.array([whole.get(name, [np.nan] * width) for name in names])


def _sample(path: Path) -> list[float]:
    words = read_text(path, _MAX_SAMPLE_BYTES).split()
    try:
        return [float(word) for word in words] or [np.nan]
    except ValueError:
        raise InputError(f"{path} must hold a number a line") from None
