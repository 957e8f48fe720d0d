"""Work that repeats or varies a fit: simulation, checks, prediction and planning."""
