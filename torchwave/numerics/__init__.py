"""Numerical routines that several families of transforms share."""
