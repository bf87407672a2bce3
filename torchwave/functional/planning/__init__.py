"""From a transform's arguments to the steps that the engine runs."""
