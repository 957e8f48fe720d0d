"""Competing failure modes: a unit fails by whichever of its independent modes comes first."""
