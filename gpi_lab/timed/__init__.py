"""Models in real time: with rates, or with a duration for each pair."""
