"""The report: one page that says how good a registration is, and shows it."""
