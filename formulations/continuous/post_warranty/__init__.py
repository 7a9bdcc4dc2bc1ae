"""How long to keep a unit after a replacement-repair warranty, with known or uncertain wear."""
