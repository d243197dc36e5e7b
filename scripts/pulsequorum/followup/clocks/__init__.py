"""Measure the stations' clocks against each other, from a pulsar or from bright bursts.

`pulsar` and `bursts` each measure the delay between pairs of stations. `network` turns those delays
into one offset for each station, and `advice` words the warnings. `measure` calls them in turn.

A *seed* is a bright event of the search that is used for timing. In a pair of stations, the
*anchor* is the one at which the pulse is known, and the *other* is the one at which it is sought.
docs/clocks.md describes the method.
"""
