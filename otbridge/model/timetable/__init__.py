"""What the planned times show without a simulation."""
