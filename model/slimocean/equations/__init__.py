"""The model's equations, in the form language. They hold no code for any particular device."""
