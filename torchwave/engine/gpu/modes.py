"""The boundary modes that the Triton kernels implement. A step in any other runs on ``conv``.

The kernels compute each mode's indices themselves, in `indices`, and do not read the table in
`engine.boundary`. List a mode here only once they know it. This file must not import Triton.
"""

MODES = (
    "zero",
    "constant",
    "symmetric",
    "reflect",
    "periodic",
    "smooth",
    "antisymmetric",
    "antireflect",
    "periodization",
    "wrap",
    "interval",
)
