"""The modules that `learn_transform` and `learn_denoiser` return, their reports and their file."""
