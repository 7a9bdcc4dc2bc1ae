"""What the families in continuous time share: a search with a proof, regions for models, and failure draws."""
