"""Read, explain and verify audit logs. Private."""
