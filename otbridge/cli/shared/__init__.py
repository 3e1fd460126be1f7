"""What several commands share: options, output and interrupts."""
