"""Storm's direct encoding, DRN."""
