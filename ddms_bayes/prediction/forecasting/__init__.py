"""Looking past the end of a series: moments, simulated paths and tail risk."""
