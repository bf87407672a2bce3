"""The ``numba`` back end: vectorised, threaded kernels for the CPU.

Python plans a transform once for each shape, and one compiled loop follows the plan. So the code
that is compiled for a dtype serves every bank, mode and number of dims. ``docs/kernels.md`` works
through one plan.

Planning, in Python:
    `entries` and `stencil` write a step as a sparse matrix, made of small dense blocks.
    `strategies` chooses how those blocks fill the SIMD registers.
    `planning` cuts a cascade into strips that stay in cache, with the help of `margins`.
    `builder` writes the result into the tables of a `program`.
    `schedule` divides the work among threads.

Running, in compiled code:
    `interpreter` walks the tables, and calls the `kernels`, which do the arithmetic.
    `arguments` holds what a kernel is told, and `linking` finds its machine code.
    `vectors`, `memory` and `transposing` give Numba the SIMD instructions of the `target`.

`backend` has the entry points, which take their memory from `buffers` and run on `threads`, as a
`team`. Integer `lifting` stands apart from all this, and has its own `lifting_kernel`.

Getting machine code, for the codec too:
    `compiling` calls Numba, and `cache_entry` checks what that has kept on disk.
    `loading` shelters the imports and the compiling from Ctrl-C and from forks.
"""
