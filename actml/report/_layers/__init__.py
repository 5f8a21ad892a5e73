"""The quote for a tower of excess layers."""
