"""Each family of models with its data, in the form that the tools take."""
