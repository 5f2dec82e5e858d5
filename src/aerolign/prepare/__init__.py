"""Phase 1: one metric frame, a terrain model and the layout of tiles and patches."""
