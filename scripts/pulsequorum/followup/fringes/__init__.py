"""From the voltages of one candidate to fringes and a position. Nothing here opens a file."""
