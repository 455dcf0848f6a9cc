"""The command line, the two engines, sweeps, reports and the live page."""
