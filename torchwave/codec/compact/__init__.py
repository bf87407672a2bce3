"""Banks in few bytes, for streams of format 2.

A learned transform has hundreds of numbers, and its stream must carry them all. So a *compact* bank
holds the numbers that its family is free to choose, and no others: the taps of lifting steps, the
angles of a lattice, the parameters of rotations, or a window. They are whole multiples of
``2^-bits``, where ``bits`` is the bank's *precision*.

Any such numbers make a bank that is invertible. So the encoder rounds them first, and then uses the
very bank that the decoder will build. Rounding only loses a little of what was learned.
"""
