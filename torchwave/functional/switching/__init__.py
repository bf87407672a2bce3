"""Banks that change along a signal, and several signals that share one channel."""
