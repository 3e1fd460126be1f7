"""Speed profiles: the fastest run, the run of least energy, and any other way of driving."""
