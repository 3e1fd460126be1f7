"""What the author of a policy meets, and how policies are loaded and run."""
