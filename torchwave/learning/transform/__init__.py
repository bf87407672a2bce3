"""Finding the transform in which some data is sparsest.

Begin at `learn_transform` in `learn`, which takes these steps:

1. `named` finds the best named wavelet, level and mode. That is the baseline.
2. `families` lists the transforms that can learn, each as it starts.
3. `race` trains all that look promising for a while, and then the best of them to the end.
4. The winner is polished and returned if it beats the baseline by more than chance would.

`judge` scores a transform, and `training` trains one on one of the `losses`.
"""
