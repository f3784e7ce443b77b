"""The public functions: check the options, open the data, call the engine."""
