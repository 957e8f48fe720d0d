"""Tests of reading tables and formulas."""
