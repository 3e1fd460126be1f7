"""Diagnoses a live set-up, and tries our assumptions on it."""
