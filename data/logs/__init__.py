"""Maintenance logs as they are exported, read into each unit's history."""
