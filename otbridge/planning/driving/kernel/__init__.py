"""The compiled part of the speed profiles."""
