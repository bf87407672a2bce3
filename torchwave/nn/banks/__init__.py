"""Banks that learn: modules that take no input, and return a `FilterBank`.

`base` defines what all of them share. Every family but `lifting` is orthogonal, and is built on
`angles`. Those in `modulated` and `symmetric` have a structure too, for which see `structured`.
"""
