"""Filter banks as values: their taps, their algebra and their file."""
