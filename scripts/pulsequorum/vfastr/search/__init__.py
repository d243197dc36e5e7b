"""The paper's search, and the candidates and rates that it shares with `bursts`."""
