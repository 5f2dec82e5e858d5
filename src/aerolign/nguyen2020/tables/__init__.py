"""The publication's Tables II to V, measured again."""
