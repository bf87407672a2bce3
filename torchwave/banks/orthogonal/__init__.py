"""Orthogonal banks as products of rotations: from angles to taps, and back.

A bank is *orthogonal*, or paraunitary, if its transform keeps energy and is inverted by its own
transpose. That is a set of quadratic equations in the taps, which a step of an optimiser would
break. A product of rotations and delays meets them at any angles, so banks learn their angles.

- From angles to taps: `rotations`, `lattice` for two bands and `householder` for any number.
  `moment_projection` keeps a lattice's vanishing moments.
- From taps to angles: `factorisation`, which is built on `peeling` and `polishing`. `projectors`
  serves designs that know their factors already.
- At the ends of a finite signal: `edge_filters` and `edge_rotations`.

Throughout, M is the number of bands and J the number of stages, as in `Stages`. ``E(w)`` is the
polyphase matrix, which the module `polyphase` explains.
"""
