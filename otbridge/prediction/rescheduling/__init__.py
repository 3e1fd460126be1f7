"""From the picture to a DISPLIB problem, and from a solution to orders that a shadow simulation has tried."""
