"""Severity fitting, and credibility for excess layers."""
