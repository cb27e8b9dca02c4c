"""Small problems that between them call every kernel, to compile the package ahead of use."""
