"""Study files: one TOML file that names the data, the model, the fit and the scenarios."""
