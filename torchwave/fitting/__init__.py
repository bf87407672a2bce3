"""Learning a bank from data, by gradient descent from many starts.

Begin at `fit`, which takes these steps:

1. `search_space` wraps the bank, or `level_space` those of a `PerLevel`. They alone call the hooks
   of `LearnableBank`, and hold the states that those exchange as `starts`.
2. `problem` turns the other arguments into an `objective` and its `batches`. A built-in loss is a
   measure of `sparsity` after `weighting`.
3. `strategy` chooses the starts. `multistart` thins them out and refines the best, with the
   `optimisers`. For a bank that is not orthogonal, `guard` watches the real error.
4. The best checkpoint is compared with the known banks, and the winner goes into the bank.

`crops`, `smooth_loss` and `descent` serve the package `learning` too.
"""
