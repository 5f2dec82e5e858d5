"""The stages of workflow/rules/evaluate.smk."""
