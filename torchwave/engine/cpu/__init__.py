"""The ``numba`` back end: vectorised, threaded kernels for the CPU.

`stencil` turns a step into a sparse matrix, `program` lays a cascade out over the caches and
`schedule` over threads, `interpreter` follows that plan, and `kernels` do the arithmetic, in the
terms of `vectors` and `memory`. One compiled function per dtype serves every bank, mode and number
of dims. Integer `lifting` has a kernel of its own.
"""
