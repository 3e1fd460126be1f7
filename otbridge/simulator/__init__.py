"""A microscopic railway simulator that speaks OTD."""
