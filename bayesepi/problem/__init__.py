"""A model, its data and the user's settings, resolved into what every engine works from."""
