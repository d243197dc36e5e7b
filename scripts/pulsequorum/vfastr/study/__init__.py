"""The simulation study of the paper's Section 2: Table 2 and Figures 2 to 9."""
