"""Solved problems, which estimate any quantity on arrays. The public results wrap these."""
