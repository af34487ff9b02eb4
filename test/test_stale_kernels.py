import os

from tools.stale_kernels import delete_stale_kernels


def test_a_cached_kernel_goes_when_a_file_that_it_imports_changes(tmp_path):
    sources = {
        "top": "from .middle import f",
        "middle": "from . import leaf",
        "leaf": "",
        "other": "",
    }
    (cache := tmp_path / "__pycache__").mkdir()
    for name, text in sources.items():
        (tmp_path / f"{name}.py").write_text(text)
        os.utime(tmp_path / f"{name}.py", (1, 1))
    for name in ("top.f-1.py311.nbi", "top.f-1.py311.1.nbc", "other.f-1.py311.nbi"):
        (cache / name).touch()
        os.utime(cache / name, (2, 2))
    delete_stale_kernels(tmp_path)
    assert len(list(cache.iterdir())) == 3
    os.utime(tmp_path / "leaf.py", (3, 3))
    delete_stale_kernels(tmp_path)
    assert [file.name for file in cache.iterdir()] == ["other.f-1.py311.nbi"]
