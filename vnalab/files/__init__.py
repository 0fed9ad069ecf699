"""Reading what people type, and saving so that nothing is lost."""
