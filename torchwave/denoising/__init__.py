"""Removing white noise by shrinking small coefficients.

A wavelet transform gathers a signal into a few large coefficients, and spreads white noise evenly
over all of them. So setting the small ones to zero removes much noise and little signal.

- `denoise` is the public function, and `options` checks its arguments.
- `noise_level` finds how strong the noise is, in the signal and in each band.
- `threshold_choice` holds the statistics that say which coefficients count as small.
- `shrinkage` transforms, shrinks and transforms back.
"""
