"""Tables as people save them: one parser, with units and spelling, and the writers."""
