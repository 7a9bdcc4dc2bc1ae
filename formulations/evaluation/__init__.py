"""The second derivation: the transitions and cash flows of given actions, written apart from `network/`."""
