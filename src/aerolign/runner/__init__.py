"""The command line, and what the Snakefile and its jobs need to run."""
