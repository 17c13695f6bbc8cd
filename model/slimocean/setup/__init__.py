"""From a case to a model that is ready to step."""
