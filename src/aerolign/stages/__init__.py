"""One typed function a rule: it reads, calls the library and writes. See calling.py."""
