"""Reads logs of OTD messages, and learns or mends a model from them."""
