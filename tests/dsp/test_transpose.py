import numpy as np

from pulsequorum.dsp.transpose import swapped, transpose_into


def test_any_shape_is_transposed_as_numpy_does_it_and_nothing_else_is_touched():
    rng = np.random.default_rng(0)
    for n_samples, n_rows, length, start, spare in rng.integers(1, 40, (200, 5)):
        block = rng.integers(-(2**15), 2**15, (n_samples, n_rows + spare), np.int16)
        out = rng.integers(-9, 9, (n_rows, length), np.int16)
        expected = out.copy()
        part = expected[:, start : start + n_samples]
        part[:] = block[: part.shape[1], :n_rows].T
        transpose_into(block, int(start), out)
        np.testing.assert_array_equal(out, expected)


def test_the_last_two_axes_are_swapped_as_numpy_does_it():
    rng = np.random.default_rng(1)
    for n_axes, kind in zip(rng.integers(2, 5, 60), [np.float32, np.float64] * 30, strict=True):
        values = rng.standard_normal(rng.integers(0, 20, n_axes)).astype(kind)[..., ::2, :]
        found = swapped(values)
        assert found.flags.c_contiguous
        np.testing.assert_array_equal(found, values.swapaxes(-1, -2), strict=True)
