"""Rules of integration: closed forms, Gauss-Hermite and nested grids."""
