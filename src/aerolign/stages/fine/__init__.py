"""The stages of workflow/rules/fine.smk."""
