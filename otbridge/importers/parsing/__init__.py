"""File formats and spellings, with no knowledge of railways."""
