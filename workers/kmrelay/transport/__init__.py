"""Moving envelopes between parties. Private."""
