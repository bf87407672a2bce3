"""The ``triton`` back end: kernels for CUDA devices.

`geometry` reduces a step to integers, and `indices` finds from those the samples and weights that
meet. `kernels` do the arithmetic, `backend` launches them, and `trial` checks them at first use.

There are no tables, so a captured CUDA graph depends on nothing but its tensors.
"""
