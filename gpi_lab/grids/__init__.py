"""Models on a grid, given by rules and never stored."""
