"""Transition tables: their columns, their headers, and numbers as people write them."""
