"""What every problem shares: errors, the case schema, failure laws, and the interfaces to runners and solvers."""
