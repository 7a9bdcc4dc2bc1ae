"""Failure laws fitted to logs, by maximum likelihood."""
