"""The stages of workflow/rules/block.smk."""
