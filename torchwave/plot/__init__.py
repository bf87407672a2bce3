"""Pictures of coefficients and of banks. They need the extra ``plot``.

Each function draws on the matplotlib axes ``ax``, or on those of a new figure, and returns them.
"""

from torchwave.runtime.checks import needs_extra

with needs_extra("plot"):
    from torchwave.plot.banks import filters, frequency_response, functions, learning_curve
    from torchwave.plot.transforms import coefficients, scalogram, subbands, tiling

__all__ = [
    "coefficients",
    "filters",
    "frequency_response",
    "functions",
    "learning_curve",
    "scalogram",
    "subbands",
    "tiling",
]
