"""Regression models of loss triangles."""
