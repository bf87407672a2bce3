"""Orthogonal banks with a structure, such as symmetric filters: from angles to stages and back.

A family has its structure at any angles, so a bank cannot lose it while it learns. `base` says what
a family provides, and `layers` and `symmetries` hold the parts that several of them use.

- `linear_phase`: every filter is symmetric or antisymmetric.
- `shift_pairs` and `conjugate_pairs`: the upper bands mirror the lower ones in frequency.
- `cosine` and `linear_phase_modulated`: one window times cosines. Both build on `modulated`.

Equation and theorem numbers are those of Burrus, Gopinath and Guo (1998), chapter 8.
"""
