"""Phase 5: aligned data and the report."""
