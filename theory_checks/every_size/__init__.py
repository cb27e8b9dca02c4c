"""Search for proofs for every size. Nothing here is trusted: the checker replays the result."""
