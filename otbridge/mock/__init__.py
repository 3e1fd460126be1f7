"""The simulator behind OTD: its servers, and the faults that they can have."""
