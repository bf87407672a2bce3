"""Orthogonal banks as products of rotations: from angles to taps, and back."""
