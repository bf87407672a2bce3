"""The continuous wavelet transform, which measures a signal at any scales."""
