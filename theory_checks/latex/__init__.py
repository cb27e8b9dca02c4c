"""Write an accepted certificate as a proof for people to read."""
