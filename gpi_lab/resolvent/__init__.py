"""GPI's Q = (I - γP)⁻¹: the ways to hold its columns, and to keep them exact through switches."""
