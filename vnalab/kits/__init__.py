"""What is known of the standards: kit files and response models."""
