"""The railway: its types, its TOML form and their validation."""
