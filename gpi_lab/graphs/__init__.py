"""What the pattern of a model's nonzeros says: components, attractors, orders and hubs."""
