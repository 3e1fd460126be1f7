"""What the events have shown: the traffic picture, and how events update it."""
