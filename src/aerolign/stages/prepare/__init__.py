"""The stages of workflow/rules/prepare.smk."""
