"""User input and formulas in, one checked Sample out."""
