"""The routes that a course can take through the network."""
