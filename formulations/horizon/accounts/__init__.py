"""What the ledger is made of. It reads the machines and never the network, so that it can check the methods."""
