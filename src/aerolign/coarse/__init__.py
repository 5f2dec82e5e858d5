"""Phase 2: buildings, their matching, a whole-scene search and the global model."""
