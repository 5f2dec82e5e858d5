"""Phase 4: distances at check features."""
