"""The multiwavelet transform, whose filters act on sequences of vectors."""
