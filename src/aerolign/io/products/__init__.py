"""Writing the products. The workflow's jobs and `aerolign apply` take the same steps."""
