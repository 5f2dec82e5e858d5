"""What users mark or draw: checks and masks."""
