"""Check a certificate in exact arithmetic. This package imports only the standard library.

`terms` is the language, `rules` holds the facts that a proof may cite, and `proofs` replays one.
docs/verification.md describes all three.
"""
