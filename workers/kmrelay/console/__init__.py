"""The privacy officer's web console: a thin front on `officer` and `audit`. Private."""
