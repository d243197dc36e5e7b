"""Jobs that compile at once, on nodes of different CPUs, share one cache of kernels."""

import runpy

import numba
import numpy as np
import pytest
from numba.core.codegen import JITCPUCodegen

SOURCE = "from pulsequorum.jit import kernel\n@kernel\ndef total(a):\n    return a[0] + a[1]\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernels.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "kernels.py"), run_name="__main__")["total"]


def take_files(folder):
    files = {path: path.read_bytes() for path in folder.rglob("*.nb?")}
    for path in files:
        path.unlink()
    return files


@pytest.mark.parametrize("other", ["cpu", "types"])
def test_jobs_that_both_find_the_cache_empty_write_different_files(tmp_path, start, other):
    start()(np.ones(2))
    first = take_files(tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        if other == "cpu":
            patch.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("x86_64", "another", "+sse2"))
        start()(np.ones(2, int if other == "types" else float))
    second = take_files(tmp_path)
    assert second
    assert not first.keys() & second.keys()
    for path, content in (first | second).items():
        path.write_bytes(content)
    again = start()
    assert (again(np.array([0.5, 2])), sum(again.stats.cache_hits.values())) == (2.5, 1)


def test_a_copy_of_the_source_elsewhere_is_not_compiled_again(tmp_path, start):
    start()(np.ones(2))
    (copy := tmp_path / "elsewhere/kernels.py").parent.mkdir()
    copy.write_text(SOURCE)
    again = runpy.run_path(str(copy), run_name="__main__")["total"]
    assert (again(np.array([0.5, 2])), sum(again.stats.cache_hits.values())) == (2.5, 1)


def test_a_file_cut_short_or_of_older_source_is_compiled_anew(tmp_path, start):
    start()(np.ones(2))
    for path, content in take_files(tmp_path).items():
        path.write_bytes(content[: len(content) // 2])
    assert start()(np.ones(2)) == 2
    (tmp_path / "kernels.py").write_text(SOURCE.replace("a[0]", "a[1]") + "\n")
    assert start()(np.array([1.0, 5])) == 10


@pytest.mark.parametrize("edited", ["2 * a", "GAIN = 3"])
def test_a_kernel_follows_the_kernels_and_numbers_that_it_imports(tmp_path, start, edited):
    other = (
        "from pulsequorum.jit import kernel\nGAIN = 3\n@kernel\ndef twice(a):\n    return 2 * a\n"
    )
    imports = f"import runpy\nglobals().update(runpy.run_path({str(tmp_path / 'other.py')!r}))\n"
    own = SOURCE.replace("a[0] + a[1]", "twice(a[0]) + GAIN * a[1]")
    (tmp_path / "kernels.py").write_text(imports + "__name__ = '__main__'\n" + own)
    (tmp_path / "other.py").write_text(other)
    assert start()(np.ones(2)) == 5
    (tmp_path / "other.py").write_text(other.replace(edited, edited + " * 10"))
    assert start()(np.ones(2)) == {"2 * a": 23, "GAIN = 3": 32}[edited]
