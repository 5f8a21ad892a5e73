"""Credibility models."""
