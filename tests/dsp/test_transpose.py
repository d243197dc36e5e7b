import numpy as np

from pulsequorum.dsp.transpose import transpose_into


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
