"""From a model to an inclusion, and from its solution back to the model."""
