"""From the last summaries of a run to the numbers and warnings in its result."""
