"""Removing noise by shrinking small coefficients."""
