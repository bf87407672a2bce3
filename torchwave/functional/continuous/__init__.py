"""The continuous wavelet transform, which measures a signal at any scales.

Start with `cwt`, the transform and its inverse. It takes the signal to the length of an FFT with
`padding`, multiplies by the filters of `wavelet_spectra`, and assembles the result with `tiles`.
`scales` checks the scales, and relates them to frequencies.
"""
