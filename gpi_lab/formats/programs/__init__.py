"""PRISM and JANI programs, which Storm builds."""
