"""Transition tables as CSV and as Parquet."""
