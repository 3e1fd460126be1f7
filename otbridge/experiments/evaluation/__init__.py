"""From the results of replications to intervals, grades and a verdict."""
