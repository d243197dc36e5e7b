"""Which events are one burst."""

import numpy as np
import pandas as pd
import pytest

from pulsequorum.detect import merge


def tracks(*events):
    """Each is (time at 1400 MHz in ms, DM, width in ms, S/N), over 1300 to 1500 MHz."""
    time_ms, dm, width_ms, snr = np.array(events, float).T
    width_s, time_s = width_ms / 1e3, time_ms / 1e3 - dm / 2.41e-4 * (1400**-2 - 1500**-2)
    columns = {"time_s": time_s, "dm": dm, "width_s": width_s, "top_mhz": 1500.0}
    columns |= {"freq_low_mhz": 1300.0, "freq_high_mhz": 1500.0}
    return merge.tracks(pd.DataFrame(columns | {"before_s": width_s, "after_s": width_s}), snr)


def leaders(*events, local_at=-1, snr_without=0.0):
    track, size = tracks(*events), len(events)
    without = np.broadcast_to(np.reshape(snr_without, (-1, 1)), (size, 1))
    return merge.claimants(track, track[:, 1], np.broadcast_to(local_at, size), without).tolist()


@pytest.mark.parametrize(
    ("other", "is_claimed"),
    [
        ((1, 302, 8, 80), True),  # the same burst in another octave
        ((12, 300, 3, 30), True),  # its second part
        ((0, 200, 30, 15), True),  # a track that crosses it
        ((0, 0, 2, 90), False),  # one too strong for that
        ((100, 300, 3, 9), False),  # the next pulse
    ],
)
def test_a_burst_claims_what_it_accounts_for(other, is_claimed):
    assert leaders((0, 300, 3, 100), other) == [0, 0 if is_claimed else 1]


def test_the_order_of_events_does_not_matter():
    rng = np.random.default_rng(0)
    events = rng.uniform([0, 0, 1, 6], [3000, 600, 30, 60], (200, 4))
    order, first = rng.permutation(200), np.array(leaders(*events))
    np.testing.assert_array_equal(order[leaders(*events[order])], first[order])
    assert 10 < np.unique(first).size < 190


def test_local_interference_does_not_claim_what_the_other_stations_have():
    events = (0, 0, 60, 200), (0, 50, 3, 20)
    assert leaders(*events) == [0, 0]
    assert leaders(*events, local_at=[0, -1], snr_without=[1, 17]) == [0, 1]


def test_crossing_tracks_do_not_confirm_each_other():
    track, snr = tracks((0, 0, 60, 200), (0, 50, 3, 20)), np.array([[200, 3.5], [14, 14.0]])
    left = merge.without_borrowed(track, snr, np.array([True, False]))
    np.testing.assert_array_equal(left, [[200, 0], [np.nan, 14]])


def test_a_chance_event_belongs_to_the_real_one_that_it_draws_on():
    real = tracks((0, 300, 3, 50), (500, 300, 3, 50))
    assert merge.owners(tracks((501, 290, 4, 7), (250, 300, 3, 7)), real).tolist() == [1, -1]
