"""The look-ahead's compiled code, which works on the simulator's arrays. A plain run needs none of it."""
