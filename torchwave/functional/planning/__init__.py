"""From a transform's arguments to the steps that the engine runs.

`request` checks the arguments. `plan` lays a request out, from the filters of each level (`filters`
and `lines`), any edge matrices (`interval_edges`) and any fast algorithm (`fast_forms`). `inverse`
does the same from a result, and checks the result against the plan.
"""
