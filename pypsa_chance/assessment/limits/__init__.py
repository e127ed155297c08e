"""What each provider of a solved schedule could deliver."""
