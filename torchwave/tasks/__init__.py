"""Whole jobs, built from the transforms."""
