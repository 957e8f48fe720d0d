"""Tests of simulation, ranking and planning."""
