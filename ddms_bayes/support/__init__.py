"""Small services that know nothing of models."""
