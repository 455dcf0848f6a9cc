"""Running things: engines, child processes, workers and pilot drops."""
