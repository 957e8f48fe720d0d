"""Tests of the array tools."""
