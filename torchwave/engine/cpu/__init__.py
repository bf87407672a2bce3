"""The ``numba`` back end: vectorised, threaded kernels for the CPU.

`stencil` turns a step into a sparse matrix. `planning` lays a cascade out over the caches, as a
`program`, and `schedule` over threads. `interpreter` follows that plan, and `kernels` do the
arithmetic, in the terms of `vectors` and `memory`. Compiled once for each dtype, they serve every
bank, mode and number of dims. Integer `lifting` has a kernel of its own.
"""
