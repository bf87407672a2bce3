"""Learning to denoise one kind of signal.

Begin at `learn_denoiser` in `learn`. It draws noisy `trials` of the data, finds the `baseline`,
which is `denoise` at its best options, and then trains filters and thresholds to beat that.
"""
