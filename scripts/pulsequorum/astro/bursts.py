"""What is known of all bursts, and so tells them from interference."""

BURST_MHZ = 10.0  # they fill this much or more
NARROWEST_MHZ = 6.0  # noise can shrink the best band of a weak one to this
LEAST_DM = 10.0  # all fast radio bursts have more, as do 99% of pulsars
