"""Phase 3: measurements in each patch, joined into one mapping."""
