"""Read a claim's function as one formula about models of every size.

The function is interpreted from its source, and whatever is not known to mean the same at every
size is refused. No object of this package ever reaches the user's code.
"""
