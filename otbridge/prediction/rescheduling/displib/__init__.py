"""States the present situation as a DISPLIB problem."""
