"""Discount 1: the best total over the policies that end with probability 1."""
