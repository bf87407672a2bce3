"""Removing white noise by shrinking small coefficients.

A wavelet transform gathers a signal into a few large coefficients, and spreads white noise evenly
over all of them. So setting the small ones to zero removes much noise and little signal.

- `denoise` is the public function, and `options` checks its arguments.
- `learned_transform` reads an `nn.LearnedTransform` that is given as the wavelet.
- `noise_units` reduces any input to real signals with noise of size 1.
- `noise_level` finds how strong the noise is, in the signal and in each band.
- `threshold_choice` holds the statistics that say which coefficients count as small.
- `shrinkage` transforms, shrinks and transforms back.
"""
