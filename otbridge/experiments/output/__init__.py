"""The tables, plots and HTML report of an experiment."""
