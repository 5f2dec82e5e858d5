"""The stages of workflow/rules/products.smk."""
