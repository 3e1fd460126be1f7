"""Where replications run: in local workers, on a cluster, on the mock or on OpenTrack."""
