"""The stages of workflow/rules/coarse.smk."""
