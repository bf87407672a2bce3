"""Learning a bank from data, by gradient descent from many starts."""
