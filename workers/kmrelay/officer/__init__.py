"""What a privacy officer reads before deciding. Private."""
