"""Every pathway but the optic radiation: a recipe's routes, made into tracts as far as the data support them."""
