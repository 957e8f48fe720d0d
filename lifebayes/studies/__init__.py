"""Calls that stand beside `fit`: simulation, ranking and planning."""
