"""The one step: filter along an axis and keep every M-th sample; its adjoint; its tap gradient."""
