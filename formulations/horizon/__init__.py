"""Keep, overhaul or replace one machine, period by period."""
