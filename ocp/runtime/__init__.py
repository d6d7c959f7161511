"""The clock, interrupts, workers and caches."""
