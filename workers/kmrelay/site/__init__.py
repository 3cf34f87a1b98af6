"""A site: approvals, the pinned cohort and its step in each pass. Private."""
