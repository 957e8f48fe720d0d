"""The pandas face of a fit."""
