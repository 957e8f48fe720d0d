"""Tests of a threshold before which nothing fails."""
