"""What runs a method on a problem: the protocols, the driver, results and checkpoints."""
