"""Transforming a dataset into safetensors files, and reading those back."""
