"""Fit failure laws to logs by maximum likelihood."""
