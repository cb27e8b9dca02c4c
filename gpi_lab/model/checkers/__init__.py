"""Models as the model checkers PRISM and Storm hold them."""
