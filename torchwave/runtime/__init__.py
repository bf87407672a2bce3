"""What the package needs from Python and PyTorch. Nothing here knows of wavelets."""
