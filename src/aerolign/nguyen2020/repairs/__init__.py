"""The published steps as the workflow runs them: each wrapped in the repairs that are switched on.

With every repair off (`method=paper_literal`), these modules only call the steps in their order.
"""
