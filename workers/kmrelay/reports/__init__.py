"""Results and audit logs, for people. Private."""
