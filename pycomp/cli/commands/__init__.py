"""One module for each verb: its docstring, `configure(parser)` and `run(arguments)`."""
