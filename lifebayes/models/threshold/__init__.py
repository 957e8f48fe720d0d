"""A threshold: an age before which no unit fails."""
