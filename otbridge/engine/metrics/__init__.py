"""How a run went: each train's outcome, and the figures made from the outcomes."""
