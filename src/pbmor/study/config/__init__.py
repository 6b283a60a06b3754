"""What a study's config may say: its keys, the models that it can name, and the methods' options."""
