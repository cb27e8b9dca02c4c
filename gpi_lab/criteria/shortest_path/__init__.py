"""What the undiscounted criteria share: each reduces to a stochastic shortest path problem.

A criterion settles by graph search what it can, and leaves a `Task`. That is solved and certified
one strongly connected component at a time.
"""
