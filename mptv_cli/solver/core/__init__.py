"""ADMM, its grid, its linear operators and its compiled loops, in two or three dimensions."""
