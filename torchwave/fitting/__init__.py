"""Learning a bank from data, by gradient descent from many starts.

Begin at `fit`, which takes these steps:

1. `search_space` wraps the bank. It alone calls the hooks of `LearnableBank`, and holds the states
   that they exchange as `starts`.
2. `problem` turns the other arguments into an `objective` and its `batches`.
3. `multistart` descends from many starts, and refines the best.
4. The result is compared with the known banks on all the data, and the winner goes into the bank.
"""
