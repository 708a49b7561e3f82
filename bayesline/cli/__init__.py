"""The command line: arguments in, tables out. Science is imported only when a command runs."""
