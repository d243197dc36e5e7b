"""What is done with candidates: measuring, fringes, clocks, and the catalogue."""
