"""Parts of neural networks that are built on the transforms."""
