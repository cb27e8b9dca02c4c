"""Policies in files. `reader` tells their forms apart."""
