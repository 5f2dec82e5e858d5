"""Registers airborne LiDAR with aerial or satellite images of towns."""
